"""Rollouts of the value network in an environment, and the lessons that they hold.

A second network, the critic, estimates two losses in each state: that of ending now, and that of going on.
A step's *surprise* is what it cost, plus the loss after it, less the critic's estimate before. The surprises
that follow a choice say how much better or worse than usual it was.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit, log_softmax

from rsenv.agents.allocators.boundary import Boundary
from rsenv.agents.allocators.kg import KnowledgeGradient
from rsenv.agents.allocators.surface import SurfaceSearch
from rsenv.agents.allocators.top_two import TopTwo
from rsenv.agents.networks.dense import in_pieces
from rsenv.agents.networks.learned import Appraisal, Learned
from rsenv.agents.networks.pricing import LENIENCY, hand_made_doubt
from rsenv.agents.networks.value import NumpyLayers, Playable
from rsenv.core import Allocator, Array, Batch, Belief, pick
from rsenv.envs.episodes import Episodes
from rsenv.envs.layout import CANDIDATE_COLUMNS
from rsenv.pretrain.exercises import BUDGET, Exercise
from rsenv.problems.scoring import Generators, Purpose
from rsenv.record.curves.regression import expected_excess

# The critic's numbers for a state are logarithms of losses, in a unit of that state's own: now, and going on.
GOING_ON = 1
LUCK_TERMS = 2  # its numbers for a candidate: how the loss moves with each term of `_luck`
# The weight of a surprise falls by these factors at each step: in judging a choice, and in the critic's
# target, which must reach the end of a run of hundreds of steps.
_TRACES = np.array([[0.8], [0.99]])
_GOES_ON_ANYWAY = 0.5  # past the point where it would stop, to learn whether that was right
_ENDED_SHARE = 0.8  # a batch is over when so many of its copies have finished a run
_MOST_STEPS, _MOST_SLOW_STEPS = 800, 50
_DOUBT = 0.1  # the share of a teacher's choice that goes to all rows, so that later rounds try them
_COMMITMENT = 0.03  # the share of the loss that a run goes on to spend, on average, once it would stop
_CLEAR = 0.03  # the critic is believed where its two losses differ by this share
_BETWEEN_RECORDS = 0.25
# How often a teacher takes each of a system's offers. The best so far tells least about where the best is.
_OFFER_ODDS, _OPTIMISM = np.array([0.3, 2.0, 1.0]), CANDIDATE_COLUMNS.index("optimism")


@dataclass
class Lessons(Batch):
    """N lists of candidates, each with what its run went on to show. A weight of 0 leaves a target out."""

    rows: Array
    shared: Array
    mask: Array
    taken: Array  # the row that was sampled
    log_chance: Array  # of taking it
    advantage: Array  # of taking it; 0 where the teacher is to be imitated
    taught: Array  # (N, M) the teacher's choice, or zeros
    good: Array  # whether stopping would have been good, or the exact chance of that
    good_weight: Array
    goes_on: Array  # whether the teacher goes on, or the critic expects that to pay
    goes_on_weight: Array
    losses: Array  # (N, 2) the critic's targets, less what luck explained
    loss_weights: Array  # (N, 2)
    luck: Array  # (N, LUCK_TERMS)
    explained: Array  # what the critic put down to that luck, as a share of its estimate


def bounded(outputs: Any) -> list[Any]:
    """The critic's, softly kept within ±8: its targets hold its own estimates, so errors can grow."""
    return [each / (1 + abs(each) / 8) for each in outputs]


def teacher_for(exercise: Exercise) -> Allocator:
    """The best hand-made allocator."""
    if (spec := exercise.problem.spec).surface:
        return SurfaceSearch()
    if exercise.aim == BUDGET and not (spec.in_pairs or spec.argument.coordinates):
        return KnowledgeGradient()
    return Boundary() if exercise.aim == "average" else TopTwo()


def _teachers_doubt(exercise: Exercise, belief: Belief, risk: Array, spent: Array) -> Array:
    """It stops at 0: by `boundary`, or when its cost passes the risk."""
    if exercise.appraised:
        return np.log(risk / (exercise.cost * spent) + 1e-9) / 2
    return hand_made_doubt(belief, exercise.cost)


@dataclass(frozen=True)
class _Explorer(Learned):
    """Draws a row by the softmax of its value, or takes the teacher's."""

    growth: float = 0.1  # type: ignore[misc]
    teacher: Any = None
    follows: bool = False
    log: list[tuple[Appraisal, Belief, Array, Array]] = field(default_factory=list)

    def choose(
        self, appraisal: Appraisal, belief: Belief, at_random: bool, rng: np.random.Generator
    ) -> Array:
        rows, mask = super().choose(appraisal, belief, True, rng), appraisal.seen.mask
        taught = np.zeros(mask.shape)
        if self.teacher is not None:
            scores = np.where(
                mask, self.teacher.scores(belief, rng)[appraisal.run[:, None], appraisal.systems], -np.inf
            )
            best = mask & (scores == scores.max(axis=1, keepdims=True))
            odds = best * _OFFER_ODDS[appraisal.seen.rows[..., _OPTIMISM].astype(int)]
            taught = odds / odds.sum(axis=1, keepdims=True)
            rows = (odds / rng.exponential(size=odds.shape)).argmax(axis=1) if self.follows else rows
        self.log.append((appraisal, belief, rows, taught))
        return rows


@dataclass
class _Moment(Batch):
    """Of the B copies at one step."""

    unit: Array
    now: Array  # the critic's estimates
    going_on: Array
    is_over: Array  # whether the run counts as ending here
    has_step: Array
    paid: Array  # for the step, less the part of the loss after it that was luck


@dataclass(frozen=True)
class Rollouts:
    """A job for any process. With a `teacher`, its choices are recorded, and it `follows` them if asked."""

    exercise: Exercise
    network: Playable
    critic: NumpyLayers
    teacher: Allocator | None
    follows: bool

    def __call__(self) -> Lessons:
        exercise, runs = self.exercise, self.exercise.runs
        rng = Generators.of(exercise.seed, Purpose.TRAINING).agent
        exercise = exercise._replace(strictness=exercise.strictness + rng.uniform(-1.2, 1.2, runs))
        player = _Explorer(
            weights=self.network, growth=exercise.growth, teacher=self.teacher, follows=self.follows
        )
        episodes, steps = Episodes(self.exercise.task, runs, exercise.seed, Purpose.TRAINING), []
        episodes.evidence.appraiser = player.chance_good if exercise.appraised else None
        highest, finished = np.full(runs, -np.inf), np.zeros(runs, bool)
        for _ in range(_MOST_SLOW_STEPS if exercise.is_slow else _MOST_STEPS):
            steps.append(self._step(exercise, player, episodes, highest, rng))
            finished |= (ended := ~steps[-1][0].has_step)
            if finished.mean() >= _ENDED_SHARE:
                break
            episodes.restart(np.flatnonzero(ended))
        return self._with_returns(steps)

    def _step(
        self,
        exercise: Exercise,
        player: _Explorer,
        episodes: Episodes,
        highest: Array,
        rng: np.random.Generator,
    ) -> tuple[_Moment, Array, Lessons]:
        """Also the run of each lesson. It updates the `highest` chance that each run has had."""
        evidence, runs, aim, cost = episodes.evidence, exercise.runs, exercise.aim, exercise.cost
        asked: Any = exercise.agent(player).decide(evidence, rng)
        (run, systems, seen, values), belief, taken, taught = player.log.pop()
        seen, is_own, stop = self.network.names.of(seen), np.arange(len(run)) < runs, asked.stop
        by_row, logs = bounded(in_pieces(self.critic.encode, *(each[:runs] for each in seen)))
        unit, (good, gap, exact) = _unit(exercise, belief), episodes.truth(belief.leader)
        now, going_on = unit * np.exp(logs.T)
        loss = 1 - good if aim == "average" else gap if exact is None else _expected_gap(exact, belief.leader)
        now = now if exact is None else loss
        is_over, goes_on, is_sure = stop, np.zeros(runs), np.zeros(runs, bool)
        if aim == "average":
            doubt = _teachers_doubt(exercise, belief, expit(-values.good[:runs]), evidence.spent)
            is_over, goes_on, is_sure = self._verdict(stop, doubt, np.log(now / going_on + 1e-9))
            is_over &= rng.random(runs) * _COMMITMENT * unit < cost * asked.counts.sum(axis=1)
            stop = is_over & (rng.random(runs) > _GOES_ON_ANYWAY)
        system, spent = pick(systems[:runs], taken[:runs]), evidence.spent.copy()
        before = _sums(evidence.outputs, system)
        ended = episodes.step(replace(asked, stop=stop)).ended
        luck = _luck(exact, system, *(_sums(evidence.outputs, system) - before))
        explained = (pick(by_row, taken[:runs]) * luck).sum(axis=1)
        paid = (evidence.spent - spent) * cost - going_on * explained
        moment = _Moment(unit, now, going_on, ended if aim == BUDGET else is_over, ~ended, paid)
        # A run stops at a chance higher than all its earlier ones. That selects the network's errors, so it
        # is at such records that the chance must be right.
        good_weight = np.where((values.good[:runs] > highest) | stop, 1.0, _BETWEEN_RECORDS)
        highest[:] = np.where(ended, -np.inf, np.maximum(highest, values.good[:runs]))
        doubt = _DOUBT * (not exercise.is_slow) * taught.sum(axis=1, keepdims=True)
        return (
            moment,
            run,
            Lessons(
                *seen,
                taken=taken,
                log_chance=pick(log_softmax(values.sampling, axis=1), taken),
                taught=(1 - doubt) * taught + doubt * seen.mask / seen.mask.sum(axis=1, keepdims=True),
                good=good[run],
                good_weight=(3 * good_weight[run] if exercise.appraised else 1.0) * is_own,
                goes_on=goes_on[run],
                goes_on_weight=1.0 * is_sure[run] * is_own,
                losses=np.c_[loss / unit, unit][run],
                loss_weights=np.outer(is_own * (not exercise.is_taught), [0.05 * (exact is None), 1.0]),
                luck=luck[run],
                explained=explained[run],
                advantage=np.zeros(len(run)),
            ),
        )

    def _verdict(self, stop: Array, doubt: Array, saving: Array) -> tuple[Array, ...]:
        """Whether runs end here, the chance of going on to teach, and whether to teach it.

        Among many rivals no single step pays, so a network that stops early would find that it was right.
        Going on is therefore valued as if the run lasted until the teacher, too, were about to stop.
        """
        if self.teacher is not None:
            return doubt <= 0, expit(8 * doubt), np.ones(len(stop), bool)
        return stop & (doubt <= LENIENCY), expit(3 * saving / _CLEAR), abs(saving) > _CLEAR

    def _with_returns(self, steps: list[tuple[_Moment, Array, Lessons]]) -> Lessons:
        """Work them out backwards. The last moment only says where the step before it led."""
        later, scale = steps[-1][0], np.mean(steps[0][0].going_on)
        later.has_step[:], losses = False, later.going_on
        for moment, run, lessons in reversed(steps):
            after = np.where(later.is_over, later.now, later.going_on + _TRACES * (losses - later.going_on))
            losses, later = np.where(moment.has_step, moment.paid + after, moment.going_on), moment
            loss, lessons.losses[:, GOING_ON] = losses[0], (losses[1] / moment.unit)[run]
            lessons.loss_weights[:, GOING_ON] *= moment.has_step[run]
            if self.teacher is None:
                size = moment.going_on + 0.01 * scale
                lessons.advantage = ((moment.going_on - loss) / np.sqrt(size * (size + 0.3 * scale)))[run]
        found = Lessons.joined([lessons for *_, lessons in steps])
        if (counted := found.advantage != 0).sum() > 1:
            gains = found.advantage[counted]
            found.advantage[counted] = ((gains - gains.mean()) / (gains.std() + 1e-12)).clip(-10, 10)
        return found


def _unit(exercise: Exercise, belief: Belief) -> Array:
    """(B,) the model's own idea of the loss. Most of a step's randomness shows in it exactly."""
    if exercise.aim == "average":
        return 1 - belief.chance_good() + exercise.cost + 0.01 * (exercise.appraised is not None)
    error = np.sqrt(pick(belief.variance, belief.leader))
    return _expected_gap(belief, belief.leader) + error * (0.3 if exercise.appraised else 0.01)


def _expected_gap(belief: Belief, choice: Array) -> Array:
    """(B,) roughly: it lies between the most that one rival is expected to lead by, and the sum over all."""
    error = np.sqrt(belief.variance + pick(belief.variance, choice)[:, None])
    excess = expected_excess(belief.mean - pick(belief.mean, choice)[:, None], error)
    excess[np.arange(len(choice)), choice] = 0
    return excess.sum(axis=1).clip(0) ** 0.7 * excess.max(axis=1) ** 0.3


def _sums(seen: Any, system: Array) -> Array:
    return np.array([pick(seen.count, system), pick(seen.count * seen.mean, system)])


def _luck(exact: Belief | None, system: Array, size: Array, total: Array) -> Array:
    """(B, 2) numbers of mean 0: how far the `total` of `size` new outputs lay from their exact forecast.

    They explain nearly all of a step's noise, which is a hundred times the difference between candidates.
    """
    if exact is None:
        return np.zeros((len(system), LUCK_TERMS))
    mean, variance, noise = (pick(each, system) for each in (exact.mean, exact.variance, exact.noise))
    score = (total - size * mean) / np.sqrt(size * noise + size**2 * variance + 1e-300)
    learned = size * variance / (noise + size * variance)
    return np.c_[np.sqrt(learned) * score, learned * (score**2 - 1)]
