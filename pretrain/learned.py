"""The rounds that train `learned`: imitate `boundary` first, then improve on the network's own rollouts."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit, log_softmax
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rsenv.agents.allocators.boundary import Boundary
from rsenv.agents.networks.checkpoint import under
from rsenv.agents.networks.learned import FINAL_CHANCE, STOP, not_worth_it
from rsenv.base.batch import Array, Batch, pick
from rsenv.pretrain.families import Family, States
from rsenv.pretrain.rollouts import Positions, error_unit, move
from rsenv.pretrain.rounds import Plan
from rsenv.pretrain.towers import TowerRecipe
from rsenv.problems.scoring import Purpose
from rsenv.rules.average import FallingThreshold

_EPISODES = 1536  # side by side
_STEPS = 32  # of each, between two fits
_FITS = 24  # in a round of size 1
_VALIDATION_EPISODES = 1000
_BATCH = 512
_TRACE = 0.9  # how far a return trusts the rollout rather than the critic
_GOES_ON_ANYWAY = 0.8  # past the point where it would stop, to learn whether that was right
_SETTLED_ERROR = 3e-5  # under this, the rest of a fixed budget has nothing to teach
_ENTROPY = 0.005
_CLIP = 0.2


@dataclass
class Lessons(Batch):
    """N steps of rollouts."""

    features: Array
    present: Array
    place: Array  # the action taken
    log_chance: Array
    unit: Array
    going_on: Array  # the loss of not stopping
    estimate: Array  # the critic's figure for it
    advantage: Array  # by how much the action beat the critic, in scaled units
    saving: Array  # and going on beat stopping
    final_chance: Array


class _Arrival(NamedTuple):
    """What a step led to, before any episode is replaced; all (B,)."""

    stops: Array
    error: Array
    going_on: Array
    value: Array
    forecast: Array


class _Step(NamedTuple):
    before: _Arrival  # of the step before it
    here: Positions
    place: Array
    log_chance: Array
    expected: Array
    teacher_stops: Array


def _teach(positions: Positions, rng: np.random.Generator) -> tuple[Array, Array]:
    """`boundary`'s place on each shortlist, and whether it stops, at a height that suits the cost."""
    belief, cost = positions.states.belief, positions.states.cost
    scores = np.take_along_axis(Boundary().scores(belief, rng), positions.systems, axis=1)
    height = 0.4 * -np.log(np.maximum(cost * np.ravel(belief.first_stage), 1e-9))
    doubt = FallingThreshold(Boundary.height).depths(belief).doubt + height - Boundary.height
    return np.where(positions.systems >= 0, scores, -np.inf).argmax(axis=1), doubt <= 0


class LearnedRecipe(TowerRecipe):
    agent = "learned"
    towers = ("policy", "critic")
    rate = 1e-3
    measure = "chance of a bad selection plus the cost of the samples, on validation episodes"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        rng, size = plan.rng(Purpose.TRAINING), min(plan.size * _FITS, 1.0) * _EPISODES
        self.episodes = [family.draw(max(round(share * size), 8), rng) for family, share in plan.groups]

    def state(self) -> dict[str, Array]:
        return super().state() | {
            f"episodes.{group}.{name}": array
            for group, states in enumerate(self.episodes)
            for name, array in _arrays(states).items()
        }

    def load_state(self, tensors: dict[str, Array]) -> None:
        super().load_state(tensors)
        for group, states in enumerate(self.episodes):
            for name, array in _arrays(states).items():
                array[:] = under(f"episodes.{group}", tensors)[name]

    def improve(self, number: int, kept: dict[str, Array], rng: np.random.Generator) -> dict[str, float]:
        imitating, losses = not kept, []
        for _ in range(max(round(self.plan.size * _FITS), 1)):
            lessons = [self._roll_out(group, imitating, rng) for group in range(len(self.episodes))]
            batches = [
                each.take(rows)
                for each in lessons
                for rows in np.array_split(rng.permutation(len(each.place)), -(-len(each.place) // _BATCH))
            ]
            losses += [self._fit(batches[at], imitating) for at in rng.permutation(len(batches))]
        return dict(zip(("critic_error", "entropy"), np.mean(losses, axis=0).tolist(), strict=True))

    def _roll_out(self, group: int, imitating: bool, rng: np.random.Generator) -> Lessons:
        policy, critic = self.networks["policy"], self.networks["critic"]
        family: Family = self.plan.groups[group].family
        here, steps = Positions.of(self.episodes[group], critic), list[_Step]()
        runs = len(here.error)
        spares, used = Positions.of(family.draw(runs, rng), critic), 0
        for _ in range(_STEPS + 1):
            scores, state = policy.read(here.lists)
            enough = not_worth_it(state, here.states.belief, here.states.cost)
            stops = _teach(here, rng)[1] if imitating else enough
            stops = np.where(here.budgeted, here.spent | (here.error < _SETTLED_ERROR), stops)
            forecast = expit(state[:, FINAL_CHANCE])
            arrival = _Arrival(stops, here.error.copy(), here.going_on.copy(), here.value, forecast)
            if len(steps) == _STEPS:
                break
            over = np.flatnonzero(stops & (here.budgeted | (rng.random(runs) > _GOES_ON_ANYWAY)))
            if used + len(over) > runs:
                spares, used = Positions.of(family.draw(runs, rng), critic), 0
            if len(over):
                fresh, used = spares.take(used + np.arange(len(over))), used + len(over)
                here.put(over, fresh)
                scores[over] = policy.read(fresh.lists)[0]
            log_chances = log_softmax(scores, axis=1)
            place, teacher_stops = (log_chances + rng.gumbel(size=scores.shape)).argmax(axis=1), stops
            if imitating:
                place, teacher_stops = _teach(here, rng)
            expected, reached = move(here, place, critic, rng.random((2, runs)))
            steps.append(_Step(arrival, here, place, pick(log_chances, place), expected, teacher_stops))
            here = reached
        self.episodes[group] = here.states
        return _lessons(steps, arrival, imitating)

    def _fit(self, lessons: Lessons, imitating: bool) -> tuple[float, float]:
        batch = {each.name: self.tensor(getattr(lessons, each.name)) for each in fields(lessons)}
        scores, state = self.networks["policy"](batch["features"], batch["present"])
        log_chances = scores.masked_fill(~batch["present"], -1e9).log_softmax(dim=1)
        taken = log_chances.gather(1, batch["place"][:, None])[:, 0]
        entropy = -(log_chances.exp() * log_chances).sum(dim=1).mean()
        if imitating:  # much entropy, so that later rounds still try other actions
            acting = -taken.mean() - 0.7 * entropy
        else:
            ratio = (taken - batch["log_chance"]).exp()
            clipped = ratio.clamp(1 - _CLIP, 1 + _CLIP)
            gains = torch.minimum(ratio * batch["advantage"], clipped * batch["advantage"])
            acting = -gains.mean() - _ENTROPY * entropy
        # Weighted by what is at stake, the best log-odds have the sign of the mean saving.
        stopping = cross_entropy(state[:, STOP], (batch["saving"] < 0).float(), batch["saving"].abs())
        forecasting = cross_entropy(state[:, FINAL_CHANCE], batch["final_chance"])
        estimate = batch["unit"] * self.networks["critic"](batch["features"], batch["present"])[1][:, 0].exp()
        scale = batch["estimate"] + 0.05 * batch["unit"] + 1e-3
        miss = ((estimate - batch["going_on"]) / scale).square().mean()
        self.descend(acting + stopping + 0.3 * forecasting + 100 * miss)
        return miss.item() ** 0.5, entropy.item()

    def evaluate(self) -> float:
        rng, total = self.plan.rng(Purpose.VALIDATION), 0.0
        for family, share in self.plan.groups:
            # Episodes with many systems are long, so fewer of them are played.
            systems = family.draw(1, rng).belief.mean.shape[1]
            runs = share * _VALIDATION_EPISODES * min(self.plan.size, 1) * min(12 / systems, 1) ** 0.5
            total += share * self._greedy_loss(family.draw(max(round(runs), 4), rng), rng.spawn(1)[0])
        return total

    def _greedy_loss(self, states: States, rng: np.random.Generator) -> float:
        policy, critic = self.networks["policy"], self.networks["critic"]
        here, runs = Positions.of(states, critic), len(states.cost)
        total, numbers = here.value.sum(), np.arange(runs)
        for _ in range(100 + 10 * states.belief.mean.shape[1]):  # the critic answers for what is left
            scores, state = policy.read(here.lists)
            enough = not_worth_it(state, here.states.belief, here.states.cost)
            stops = np.where(here.budgeted, here.spent, enough)
            total += (here.error - here.value)[stops].sum()
            going = np.flatnonzero(~stops & (here.error > _SETTLED_ERROR))
            if not len(going):
                break
            here, numbers = here.take(going), numbers[going]
            luck = rng.random((2, runs))[:, numbers]
            expected, reached = move(here, scores[going].argmax(axis=1), critic, luck)
            total += (expected - here.value).sum()
            here = reached
        return float(total / runs)


def _arrays(states: States) -> dict[str, Array]:
    parts = {each.name: getattr(states.belief, each.name) for each in fields(states.belief)}
    return {name: each for name, each in parts.items() if isinstance(each, np.ndarray)} | {
        "cost": states.cost
    }


def _lessons(steps: list[_Step], arrival: _Arrival, imitating: bool) -> Lessons:
    """Work the returns out backwards. `arrival` describes where the last step led."""
    rows, later_loss, later_chance = [], arrival.going_on, arrival.forecast
    for earlier_arrival, here, place, log_chance, expected, teacher_stops in reversed(steps):
        stops, error, estimate, value, forecast = arrival
        later_loss = expected + np.where(stops, error, estimate + _TRACE * (later_loss - estimate)) - value
        later_chance = np.where(stops, 1 - error, forecast + _TRACE * (later_chance - forecast))
        saving = here.error - later_loss
        stake = (10 * saving / (here.error + 1e-3)).clip(-1, 1)
        stake = np.where(teacher_stops, -0.2, 0.2) if imitating else stake
        unit = error_unit(here.error, here.states.cost)
        advantage = (here.going_on - later_loss) / np.sqrt((here.going_on + 1e-3) * (here.going_on + 0.03))
        action = here.features, here.systems >= 0, place, log_chance, unit
        targets = later_loss, here.going_on, advantage, np.where(here.budgeted, 0.0, stake), later_chance
        rows.append(Lessons(*action, *targets))
        arrival = earlier_arrival
    lessons, budgeted = Lessons.joined(rows), np.concatenate([step.here.budgeted for step in reversed(steps)])
    for kind in (budgeted, ~budgeted):
        if kind.any():
            centred = lessons.advantage[kind] - lessons.advantage[kind].mean()
            lessons.advantage[kind] = (centred / (centred.std() + 1e-12)).clip(-8, 8)
    return lessons
