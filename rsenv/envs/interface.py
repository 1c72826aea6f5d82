"""The transition that a policy meets: how evidence becomes an observation, and an action an allocation.

The environments, `compare`, the suite and `select` all play a policy through it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from rsenv.agent import relieve_neglect
from rsenv.core import Allocation, Array, Best, Evidence, Goal, Rule, Spec, block_size, compiled, pick
from rsenv.envs import observations
from rsenv.envs.candidates import OFFERS, candidates, nearest_arms
from rsenv.envs.layout import OBSERVATIONS, Layout
from rsenv.envs.look import Look
from rsenv.envs.moves import DECISIONS, ActionForm, Moves
from rsenv.errors import UsageError, known_name, positive_number, true_or_false
from rsenv.parts import check_own_decisions, leave_decisions_to_agent
from rsenv.proofs.plain import Certificate
from rsenv.record.curves.regression import Regression
from rsenv.record.latest import LatestCalls
from rsenv.record.optima import Optima
from rsenv.search.inner.chosen import Tries
from rsenv.search.replications import PairedReplications

# The default cost makes the first stage worth this much of a correct selection.
_FIRST_STAGE_WORTH = 0.015
_BOLDEST = 4.0  # times the hand-made bet
_FILLERS = {
    each.__name__: each for each in (observations.features, observations.statistics, observations.history)
}
_ALL_ACTIVE = np.zeros((0, 0), bool)


@dataclass(frozen=True)
class Interface:
    """Its settings are the environments' arguments, which docs/environments.md describes.

    may_stop: whether the policy can stop by itself. rule: any that stops in its place.
    padded: the layout of a mixture that this problem is part of.
    """

    spec: Spec
    cost: float
    growth: float = 0.0
    may_stop: bool = True
    observation: str = "features"
    pairs: bool = False
    rule: Rule | None = None
    decision: str | None = None
    bets: bool = False
    padded: Layout | None = None

    def __post_init__(self) -> None:
        positive_number("cost", self.cost, or_zero=True)
        positive_number("growth", self.growth, or_zero=True)
        known_name("observation", self.observation, OBSERVATIONS)
        true_or_false("pairs", self.pairs)
        true_or_false("bets", self.bets)
        is_by_row = (
            self.decision is not None and known_name("decision", self.decision, DECISIONS) == "candidate"
        )
        if is_by_row and self.observation != "candidates":
            raise UsageError("decision='candidate' picks among the rows of observation='candidates'")

    @staticmethod
    def default_cost(spec: Spec) -> float:
        return _FIRST_STAGE_WORTH / spec.unit_cost

    def check(self, goal: Goal) -> None:
        """Raise a UsageError if these settings do not suit the problem or the goal."""
        if self.chooses_decisions:
            check_own_decisions(self.spec, goal, self.rule.promise if self.rule else None)
        if self.decision in ("agent", "box") and goal.question != Best():
            raise UsageError("an action can name only the best system: leave out decision= for this question")
        if self.padded and Layout.covering([self.padded, self._own_layout]) != self.padded:
            raise UsageError("this problem has more systems or columns than the mixture that it was made for")

    @property
    def chooses_decisions(self) -> bool:
        return self.decision is not None and self.spec.argument.coordinates > 0

    @cached_property
    def layout(self) -> Layout:
        return self.padded or self._own_layout

    @property
    def observation_space(self) -> spaces.Box:
        """It carries these settings, so that a model which keeps its space is played as it was trained."""
        space, is_usual = self.layout.space, self.padded and self.cost == self.default_cost(self.spec)
        settings = {
            name: getattr(self, name) for name in ("growth", "observation", "pairs", "decision", "bets")
        }
        settings |= {"cost": None if is_usual else self.cost or None, "padded": self.padded}
        vars(space)["rsenv"] = settings | {"kind": None if self.padded else self.spec.kind}
        return space

    @property
    def action_space(self) -> Any:
        return self.form.space

    def equip(self, evidence: Evidence) -> None:
        """Before any call."""
        if self.chooses_decisions:
            leave_decisions_to_agent(evidence)
        elif self.rule is None:
            evidence.sampler.put_off_checks(evidence.record)
        if self.observation == "history":
            evidence.latest = LatestCalls.none(evidence.runs, self.spec, self.layout.coordinates)

    def look(self, evidence: Evidence) -> Look:
        look = Look.under(self.rule, evidence)
        if self.bets and isinstance(evidence.proof, Certificate):
            evidence.proof.deposits.allow_boldness()
        return look

    def observe(self, look: Look) -> Array:
        """(B, size)."""
        arms, runs = self._arms_of(look), look.evidence.runs
        parts = self.layout.split(observation := np.zeros((runs, self.layout.size), dtype=np.float32))
        if self.observation != "candidates":
            _FILLERS[self.observation](parts, look, self.cost)
            return observation
        listed, cost = arms[:, arms[0] >= 0], 0.0 if self.rule else self.cost
        seen = candidates(look.evidence, look.narrowed, np.arange(runs), listed, cost, self.growth)
        parts.rows[:, : listed.shape[1]], parts.shared[:] = seen.rows, seen.shared
        return observation

    def masks(self, look: Look) -> Array:
        """(B, rows + 1) which actions are valid. When nothing else is, the last is."""
        if look.masks is None:
            evidence, active = look.evidence, _ALL_ACTIVE if look.ruling is None else look.ruling.active
            terms = self.spec.prices, evidence.spent, float(evidence.goal.limit), self.may_stop
            look.masks = _valid(self._arms_of(look), self.spec.system_of_arm, active, *terms)
        return look.masks

    def allocation(self, look: Look, actions: Any) -> Allocation:
        """A masked action samples the valid row that has had least. A run that is given nothing ends."""
        masks, evidence = self.masks(look), look.evidence
        moves, effort = self.form.read(actions, masks), evidence.record.effort_by_arm()
        counts, rows, stop = _decode(moves.row, masks, look.arms, effort, float(self.growth))
        if moves.bets is not None:
            self._place_bets(look, moves.bets)
        if look.ruling is not None:
            return Allocation(self._under_rule(look, counts), look.ruling.stop)
        if self.pairs and self.spec.in_pairs:
            counts = evidence.allocation(counts, look.belief).counts * (rows < self.layout.rows)[:, None]
        if self.decision is None:
            return Allocation(counts, stop)
        return Allocation(counts, stop, *self._decisions(look, moves, rows))

    def _under_rule(self, look: Look, counts: Array) -> Array:
        """It has the help that our own allocators have: pairs, pacing, and no starving of a close rival."""
        assert look.ruling is not None
        assert self.rule is not None
        evidence, systems = look.evidence, self.spec.systems
        if self.spec.system_of_arm[-1] >= 0:  # with input data, an observation can stand in for a sample
            narrowed, asked = look.narrowed, counts[:, :systems]
            if not self.spec.surface:
                relieve_neglect(asked, narrowed)
            if isinstance(pacing := self.rule.pacing_for(evidence), PairedReplications):
                pacing = replace(pacing, stride=0.0)  # `growth` alone sets the size of a block
            paced = evidence.allocation(asked, narrowed, pacing=pacing).counts
            paced[:, systems:] += counts[:, systems:]
            counts = paced
        look.ruling.put_due_first(counts)
        return counts

    def _place_bets(self, look: Look, bets: Array) -> None:
        if isinstance(proof := look.evidence.proof, Certificate):
            boldness = np.ones((len(bets), self.spec.systems + 1))  # the last takes the empty rows
            boldness[np.arange(len(bets))[:, None], look.arms] = _BOLDEST**bets
            proof.deposits.choose_boldness(boldness[:, :-1], look.evidence.record.rows.length.max(axis=1))

    def _decisions(self, look: Look, moves: Moves, rows: Array) -> tuple[Array, Tries | None]:
        """The choice of the runs that end, and where each run's calls are made or its choice is returned."""
        evidence, none = look.evidence, self.layout.rows
        arms, ending = (
            np.broadcast_to(self._arms_of(look), (evidence.runs, none)),
            np.flatnonzero(rows == none),
        )
        rows[ending] = none if moves.answer is None else moves.answer[ending]
        arm = np.where(rows < none, pick(arms, rows % none), -1)
        choice = np.where(arm >= 0, self.spec.system_of_arm[arm], -1)
        position = self._positions(look, moves, choice, rows) if self.chooses_decisions else None
        if len(unnamed := ending[choice[ending] < 0]):
            choice[unnamed] = (final := evidence.take(unnamed)).belief().choice
            if position is not None:
                position[unnamed] = pick(Optima.of(final.record).positions(), choice[unnamed])
        return choice, None if position is None else Tries(
            position[:, None].repeat(self.spec.systems, 1), ending
        )

    def _positions(self, look: Look, moves: Moves, system: Array, rows: Array) -> Array:
        """(B, D) in the unit cube. Among candidates, an action's decision is a move from its row's."""
        size, is_by_row = self.spec.argument.coordinates, self.observation == "candidates"
        if moves.decision is None and not is_by_row and (system >= 0).any():
            raise UsageError(
                "the agent chooses the decisions here, so an action is a dict with its 'decision'"
            )
        move = np.zeros((len(rows), size)) if moves.decision is None else moves.decision[:, :size] / 2
        if not is_by_row:
            return 0.5 + move
        curve = Optima.of(look.evidence.record).curve
        assert isinstance(curve, Regression)
        return (curve.offers[np.arange(len(rows)), system, rows % OFFERS] + move).clip(0, 1)

    @cached_property
    def _arms(self) -> int:
        """Those that a row can stand for. Some forms leave out those that only evaluate a decision."""
        is_by_system = self.spec.argument.coordinates and (self.decision or self.observation == "candidates")
        return self.spec.systems if is_by_system else self.spec.arms

    @cached_property
    def _own_layout(self) -> Layout:
        return Layout.of(self.observation, self.spec, self._arms)

    @cached_property
    def _all_arms(self) -> Array:
        return np.pad(np.arange(self._arms), (0, self.layout.rows - self._arms), constant_values=-1)[None]

    def _arms_of(self, look: Look) -> Array:
        if look.arms is None and self.observation == "candidates":
            near = nearest_arms(look.narrowed.race, self._arms, OFFERS if self.chooses_decisions else 1)
            look.arms = np.pad(near, ((0, 0), (0, self.layout.rows - near.shape[1])), constant_values=-1)
        elif look.arms is None:
            look.arms = self._all_arms
        return look.arms

    @cached_property
    def form(self) -> ActionForm:
        by_point = self.spec.surface and self.observation != "candidates" and not self.padded
        factors = self.spec.factors.scaled if by_point and self.spec.factors else None
        return ActionForm(self.layout.rows, self.layout.coordinates, self.decision, self.bets, factors)


@compiled
def _valid(
    arms: Array, owners: Array, active: Array, prices: Array, spent: Array, limit: float, may_stop: bool
) -> Array:
    valid = np.zeros((len(spent), arms.shape[1] + 1), np.bool_)
    for run in range(len(spent)):
        has_any = False
        for row in range(arms.shape[1]):
            arm = arms[run if len(arms) > 1 else 0, row]
            if arm >= 0 and spent[run] + prices[arm] <= limit + 1e-9:
                valid[run, row] = len(active) == 0 or owners[arm] < 0 or active[run, owners[arm]]
                has_any |= valid[run, row]
        valid[run, -1] = may_stop or not has_any
    return valid


@compiled
def _decode(
    asked: Array, valid: Array, arms: Array, effort: Array, growth: float
) -> tuple[Array, Array, Array]:
    """The counts; the row that is sampled, or the one after the last; and who stops while it could go on."""
    counts, rows, stop = np.zeros(effort.shape, np.int64), asked.copy(), np.zeros(len(asked), np.bool_)
    for run in range(len(asked)):
        own, none, row = run if len(arms) > 1 else 0, arms.shape[1], rows[run]
        if row == none or not valid[run, row]:
            row, least = none, np.inf
            for other in range(none):
                if valid[run, other] and effort[run, arms[own, other]] < least:
                    row, least = other, effort[run, arms[own, other]]
            if rows[run] == none and valid[run, none]:
                stop[run], row = row < none, none
            rows[run] = row
        if row < none:
            counts[run, arms[own, row]] = block_size(effort[run, arms[own, row]], growth)
    return counts, rows, stop
