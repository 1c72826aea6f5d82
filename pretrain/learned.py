"""The rounds that train a value network: imitate a teacher first, then improve on its own rollouts."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.optim.swa_utils import AveragedModel

from rsenv.agents.networks.checkpoint import Checkpoint
from rsenv.agents.networks.learned import Learned, is_released
from rsenv.agents.networks.modules import (
    ValueNetwork,
    called,
    card_of,
    features_of,
    load_tensors,
    playable,
    tensors_of,
)
from rsenv.agents.networks.released.policy import Released
from rsenv.agents.networks.value import APPRAISED, NumpyLayers, Playable
from rsenv.base.batch import Array
from rsenv.core import Allocator
from rsenv.envs.candidates import Candidates
from rsenv.pretrain.exercises import Curriculum, Exercise
from rsenv.pretrain.rollouts import GOING_ON, LUCK_TERMS, Lessons, Rollouts, bounded, teacher_for
from rsenv.pretrain.rounds import Plan, Recipe
from rsenv.problems.scoring import Purpose

RunJobs = Callable[[list[Callable[[], Any]]], Iterable[Any]]

_FITS, _VALIDATION_BATCHES = 24, 96  # in a round of size 1
_ENOUGH_RUNS = 16  # a validation batch with fewer is noisier, and counts for less
_BATCHES_PER_FIT = 24  # of runs, which are played with the same weights
_USUAL_LESSONS, _MOST_LESSONS = 4000, 8000  # of one batch
_MINIBATCH, _LENGTHS = 320, (6, 16)
_ENTROPY, _CLIP = 0.005, 0.2
# Advantages are faint, so the other lessons would push the choice of a candidate about. This weight holds it
# to the choice that the round began with.
_ANCHOR = 0.2
_LEAST_ESTIMATE, _OUTLIER = 0.05, 4.0
_misses = partial(cross_entropy, reduction="none")


class _Critic(ValueNetwork):
    per_row = LUCK_TERMS


class ValueRecipe(Recipe):
    agent = "learned"
    rate = 2e-3
    measure = (
        "the geometric mean of the loss over validation problems: samples, with a fine for bad selections"
    )

    def __init__(self, plan: Plan, network: nn.Module, run: RunJobs) -> None:
        self.curriculum: Curriculum = plan.groups[0]
        self._runner, self._names, self._card, self._seconds = (
            run,
            features_of(network),
            card_of(network),
            0.0,
        )
        super().__init__(plan, lambda: {"policy": network, "critic": _Critic(self._names)})

    def card(self) -> dict[str, Any]:
        return self._card | {"appraises": self.curriculum.appraises}

    def cpu_seconds(self) -> float:
        return super().cpu_seconds() + self._seconds

    def start_from(self, start: Checkpoint) -> float:
        if is_released(start):
            return self._loss(Released.holding(start))
        load_tensors(self.networks["critic"], start.tensors, "critic")
        return self.evaluate()

    def improve(self, is_first: bool, kept: Checkpoint | None, rng: np.random.Generator) -> dict[str, float]:
        """The round's network is the average over its second half, which has less noise than the last."""
        imitating, fits = is_first and (kept is None or is_released(kept)), self.plan.size * _FITS
        released = Released.holding(kept) if kept is not None and imitating else None
        policy, losses = self.networks["policy"], []
        average, anchor = AveragedModel(policy), deepcopy(policy).eval()
        for fit in range(count := max(round(fits), 1)):
            batches = [self._exercise(rng, fits * _BATCHES_PER_FIT) for _ in range(self._batches(fits))]
            network = self._playable(APPRAISED)
            critic = NumpyLayers.of(tensors_of(self.networks["critic"], "it"), "it", self._names, LUCK_TERMS)
            teachers = [
                teacher_for(it) if it.is_taught else (released or teacher_for(it)) if imitating else None
                for it in batches
            ]
            jobs: list = [
                Rollouts(it, network, critic, teacher, imitating)
                for it, teacher in zip(batches, teachers, strict=True)
            ]
            for lessons, shares in _minibatches(list(self._run(jobs)), rng):
                parts = (self._losses(lessons, anchor) * self.tensor(shares)).mean(dim=1)
                self.descend(parts.sum())
                losses.append(parts.tolist())
            if 2 * fit >= count - 1:
                average.update_parameters(policy)
        policy.load_state_dict(average.module.state_dict())
        return dict(
            zip(("sampling", "stopping", "chance", "critic"), np.mean(losses, axis=0).tolist(), strict=True)
        )

    def evaluate(self) -> float:
        return self._loss(Learned(weights=self._playable(self.curriculum.appraises)))

    def _playable(self, appraises: Sequence[str]) -> Playable:
        return replace(playable(deepcopy(self.networks["policy"]).cpu()), appraises=appraises)

    def _run(self, jobs: list) -> Iterator[Any]:
        for answer, seconds in self._runner([partial(_timed, each, os.getpid()) for each in jobs]):
            self._seconds += seconds
            yield answer

    def _loss(self, player: Allocator) -> float:
        rng, wanted = self.plan.rng(Purpose.VALIDATION), min(self.plan.size, 2) * _VALIDATION_BATCHES
        batches = [self._exercise(rng, wanted) for _ in range(max(round(wanted), 1))]
        quick = [each for each in batches if not each.is_slow or each.appraised] or batches[:1]
        losses = list(self._run([partial(each.loss, player) for each in quick]))
        return float(np.exp(np.average(losses, weights=[min(each.runs, _ENOUGH_RUNS) for each in quick])))

    def _exercise(self, rng: np.random.Generator, batches: float) -> Exercise:
        """A round of less than one batch has fewer runs."""
        return self.curriculum.draw(rng, min(batches, 1.0))

    @staticmethod
    def _batches(fits: float) -> int:
        return max(round(min(fits, 1) * _BATCHES_PER_FIT), 1)

    def _losses(self, lessons: Lessons, anchor: nn.Module) -> Tensor:
        """(4, N)."""
        it: Any = Lessons(*map(self.tensor, vars(lessons).values()))
        good, values = called(self.networks["policy"], seen := Candidates(it.rows, it.shared, it.mask))
        values = values.masked_fill(~it.mask, -1e9)
        logs, highest = values.log_softmax(dim=1), values.amax(dim=1)
        ratio = (logs.gather(1, it.taken[:, None])[:, 0] - it.log_chance).clamp(max=3).exp()
        gain = torch.minimum(ratio * it.advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * it.advantage)
        with torch.no_grad():
            before = called(anchor, seen)[1].masked_fill(~it.mask, -1e9).softmax(dim=1)
        pulls = it.taught + (_ANCHOR * before - _ENTROPY * logs.exp()) * (it.advantage != 0)[:, None]
        sampling = -gain - (pulls * logs).sum(dim=1)
        stopping = _misses(highest, it.goes_on, it.goes_on_weight)
        return torch.stack(
            [sampling, stopping, _misses(good, it.good, it.good_weight), self._critics_loss(it, seen)]
        )

    def _critics_loss(self, it: Any, seen: Candidates) -> Tensor:
        """Least squares, relative to its own estimates."""
        by_row, logs = bounded(self.networks["critic"].encode(*seen))
        estimates = logs.detach().exp()
        moved = logs - logs.detach()
        moved[:, GOING_ON] += (by_row[torch.arange(len(logs)), it.taken] * it.luck).sum(dim=1) - it.explained
        misses = (estimates - it.losses) / (estimates + _LEAST_ESTIMATE) + moved
        squares = nn.functional.huber_loss(misses, 0 * misses.detach(), reduction="none", delta=_OUTLIER)
        return (squares * it.loss_weights).sum(dim=1)


def _timed(job: Callable[[], Any], learner: int) -> tuple[Any, float]:
    """With its seconds, if they were another process's."""
    started = time.process_time()
    return job(), (time.process_time() - started) * (os.getpid() != learner)


def _minibatches(batches: list[Lessons], rng: np.random.Generator) -> Iterator[tuple[Lessons, Array]]:
    """With each lesson's weight. Lists of about one length go together, since empty rows take time too."""
    groups, found = defaultdict(list), []
    for each in batches:
        rows = min(length for length in _LENGTHS if length >= each.mask.shape[1])
        each = each.take(rng.permutation(len(each.good))[:_MOST_LESSONS])
        padded = {name: _padded(getattr(each, name), rows) for name in ("rows", "mask", "taught")}
        groups[rows].append(replace(each, **padded))
    for group in groups.values():
        # A batch counts by the root of its lessons, or slow problems would be drowned.
        sizes, lessons = np.array([len(each.good) for each in group]), Lessons.joined(group)
        shares = np.sqrt(_USUAL_LESSONS / sizes.clip(100)).repeat(sizes)
        pieces = np.array_split(rng.permutation(len(shares)), max(len(shares) // _MINIBATCH, 1))
        found += [(lessons, shares, rows) for rows in pieces]
    for at in rng.permutation(len(found)):
        lessons, shares, rows = found[at]
        yield lessons.take(rows), shares[rows]


def _padded(array: Array, rows: int) -> Array:
    return np.pad(array, [(0, 0), (0, rows - array.shape[1]), (0, 0)][: array.ndim])
