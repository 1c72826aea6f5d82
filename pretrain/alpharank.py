"""The rounds of Zhou and Peng (2024): rollout data, a fit, and the kept network as the next base policy."""

from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rsenv.agents.allocators.lookahead import action_values, usual_horizon
from rsenv.agents.allocators.ocba import OCBA
from rsenv.agents.networks.alpharank import AlphaRank, advantage_unit, look_ahead, present_log_odds
from rsenv.agents.networks.checkpoint import Checkpoint
from rsenv.agents.networks.modules import load_tensors
from rsenv.agents.networks.set_network import Operations, SetWeights, forward, layer_shapes
from rsenv.core import Allocator, Array, Batch, Belief, pick
from rsenv.pretrain.families import Family
from rsenv.pretrain.rounds import Plan, Recipe
from rsenv.problems.scoring import Purpose
from rsenv.problems.streams import log_uniform

FIRST_BASE = OCBA()
_STATES = 40_000  # in a round of size 1, if all had 5 systems
_STATES_AT_ONCE = 400
_WIDTH = 64
_ROLLOUTS = 8
_EPOCHS = 12
_BATCH = 256
_VALIDATION_EPISODES = 12_000
_VALIDATION_CONFIDENCE = 0.95
_VALIDATION_CAP = 20


@dataclass
class Examples(Batch):
    features: Array
    present: Array
    log_odds_now: Array
    level: Array  # (N,) the mean of a state's action values
    advantage: Array  # (N, M) each one's excess, in its unit


def _play(belief: Belief, allocator: Allocator, blocks: Array, rng: np.random.Generator) -> Belief:
    """One step of self-play: `blocks` (B, K) samples, imagined, of the system that the allocator picks."""
    system = allocator.allocate(belief, rng).argmax(axis=1)
    return belief.imagine(system, pick(blocks, system), rng.standard_normal(len(system)))


def _share_of_work(family: Family, rng: np.random.Generator) -> float:
    """Rollouts with many systems are slow, so fewer are made."""
    return min(6 / family.draw(1, rng).mean.shape[1], 1.0)


class SetNetwork(nn.Module):
    """`SetWeights`, in a form that has gradients."""

    def __init__(self) -> None:
        super().__init__()
        for path, shape in layer_shapes(_WIDTH).items():
            group, _, name = path.rpartition(".")
            if group and not hasattr(self, group):
                self.add_module(group, nn.Module())
            self.get_submodule(group).add_module(name, nn.Linear(*shape))

    def forward(self, features: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        operations = Operations(
            lambda name, given: self.get_submodule(name)(given), nn.functional.silu, torch.cat
        )
        return forward(operations, features, present[:, 1:].float())


class AlphaRankRecipe(Recipe):
    agent = "alpharank"
    rate = 2e-3
    measure = "samples to reach a posterior of 95%, in first stages, on validation episodes"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, lambda: {"policy": SetNetwork()})

    def start_from(self, start: Checkpoint) -> float:
        load_tensors(self.networks["policy"], start.tensors, "policy")
        return self.evaluate()

    def improve(self, is_first: bool, kept: Checkpoint | None, rng: np.random.Generator) -> dict[str, float]:
        base = AlphaRank(weights=SetWeights.from_tensors(kept.tensors, "policy")) if kept else FIRST_BASE
        batches = []
        for family, share in self.plan.groups:
            states = max(round(share * self.plan.size * _STATES * _share_of_work(family, rng)), 4)
            for size in np.diff(np.r_[0:states:_STATES_AT_ONCE, states]):
                batches.append(self._examples(self._visit(family, size, base, rng), base, rng))
        losses = []
        for _ in range(_EPOCHS):
            order = rng.permutation(len(batches))
            shuffled = (batches[at] for at in order)
            losses = [self._fit(each.take(rng.integers(len(each.level), size=_BATCH))) for each in shuffled]
        return {"advantage_error": float(np.mean(losses))}

    def _visit(self, family: Family, size: int, base: Allocator, rng: np.random.Generator) -> Belief:
        """States from all stages of the base policy's episodes."""
        belief = family.draw(size, rng)
        steps = (belief.active.sum(axis=1).clip(max=12) * 5 * rng.random(size) ** 2).astype(int)
        for step in range(steps.max()):
            belief = _play(belief, base, (step < steps)[:, None] * np.ceil(0.3 * belief.count), rng)
        return belief

    def _examples(self, belief: Belief, base: Allocator, rng: np.random.Generator) -> Examples:
        runs = len(belief.mean)
        shorter = np.where(rng.random(runs) < 0.5, 1.0, log_uniform(0.005, 1.0, runs, rng))
        horizon = usual_horizon(belief) * shorter
        lists, now = look_ahead(belief, horizon), present_log_odds(belief)
        present = lists.systems >= 0
        actions = np.where(present, lists.systems, lists.systems[:, :1])
        values = action_values(belief, actions, horizon, base, _ROLLOUTS, rng)
        level = values.mean(axis=1, where=present)
        advantage = (values - level[:, None]) / advantage_unit(belief, horizon, now)[:, None]
        return Examples(lists.features, present, now, level, advantage * present)

    def _fit(self, examples: Examples) -> float:
        batch = {each.name: self.tensor(getattr(examples, each.name)) for each in fields(examples)}
        present = batch["present"]
        scores, state = self.networks["policy"](batch["features"], present)
        # Only the order of the best few actions matters, so they weigh most.
        behind = scores.detach() - scores.detach().masked_fill(~present, -torch.inf).amax(dim=1, keepdim=True)
        weight, error = present * (2 * behind).exp().clamp(0.05, 1.0), scores - batch["advantage"]
        centred = error - (weight * error).sum(dim=1, keepdim=True) / weight.sum(dim=1, keepdim=True)
        miss = (weight * centred.square()).sum() / weight.sum()
        self.descend(miss + 30 * cross_entropy(batch["log_odds_now"] + state[:, 0], batch["level"]))
        return miss.item() ** 0.5

    def evaluate(self) -> float:
        rng, total = self.plan.rng(Purpose.VALIDATION), 0.0
        for family, share in self.plan.groups:
            runs = share * _VALIDATION_EPISODES * min(self.plan.size, 1) * _share_of_work(family, rng) ** 1.5
            belief = family.draw(max(round(runs), 4), rng)
            total += share * self._effort_needed(belief, rng.spawn(1)[0])
        return total

    def _effort_needed(self, belief: Belief, rng: np.random.Generator) -> float:
        """The mean effort until the posterior reaches the confidence, in first stages, up to a cap."""
        allocator, runs = (
            AlphaRank(weights=SetWeights.from_tensors(self.weights(), "policy")),
            len(belief.mean),
        )
        opening, total = (belief.count * belief.active).sum(axis=1), 0.0
        while len(opening):
            effort = (belief.count * belief.active).sum(axis=1) / opening
            over = (belief.chance_good() >= _VALIDATION_CONFIDENCE) | (effort >= _VALIDATION_CAP)
            total += np.minimum(effort, _VALIDATION_CAP)[over].sum()
            belief, opening = belief.take(np.flatnonzero(~over)), opening[~over]
            if len(opening):
                belief = _play(belief, allocator, np.ceil(0.2 * belief.count), rng)
        return float(total / runs)
