"""How each system stands: its mean, its difference from the answer, and whether it is still in question."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from rsenv.core import Array, Evidence, Goal
from rsenv.record.base import PairedRecord
from rsenv.record.series import Moments, Series
from rsenv.workbench.reports.fields import Estimate, SystemSummary
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.assumptions import assumes, floor_note, skew_note, skewed_systems

_ROUNDING = 1e-12  # of the largest output
_FURTHEST = 2.0  # from its estimate to a bound, in ranges of all the outputs


@dataclass
class Standings:
    """`values` (K,) and `choice` are the loop's. All that it gives has the user's sign."""

    adapter: Adapter
    evidence: Evidence
    values: Array
    choice: int
    guarantee: str
    reached: bool

    def __post_init__(self) -> None:
        spec, record, self.terms = self.evidence.spec, self.evidence.record, self.evidence.goal.terms
        owners, effort = spec.system_of_arm, record.effort_by_arm()[0]
        self.counts = np.bincount(owners[owners >= 0], effort[owners >= 0], spec.systems).astype(int)
        self.is_known = self.evidence.model.knows(record)[0] | (self.counts > 0)
        places = self.evidence.goal.question.places_of(self.evidence, np.array([self.choice]))[0].tolist()
        self.selected = [at for at in places if at >= 0]
        self.is_member = np.isin(np.arange(spec.systems), self.selected)
        self.last = places[-1]  # what the others have to beat; -1 if any that is feasible would be selected
        self.is_promised = self.reached and self.guarantee != "none"

    @cached_property
    def infeasible(self) -> Array:
        """(K,) the systems that are shown to break a constraint, or that an answer has passed over for it."""
        goal, evidence = self.evidence.goal, self.evidence
        if not self.terms.limits:
            return np.zeros_like(self.is_member)
        shown = self.terms.proven(evidence, np.array([self.choice]), goal.interval_alpha).dismissed[0]
        looks_so = (self.terms.limit_scores(evidence)[1].t[0] > 0).any(axis=0)
        passed_over = self.is_promised & ((self.values > self.values[self.last]) | (self.last < 0))
        return (shown | (looks_so & passed_over)) & ~self.is_member

    @cached_property
    def contending(self) -> Array:
        """(K,) the answer's systems, and those that may still belong in it."""
        may_lead = ~(self._leads_over_last[2] < 0)
        if self.is_promised and self.terms.baseline is not None:
            may_lead[self.terms.baseline] = False
        return self.is_member | (may_lead & ~self.infeasible)

    @cached_property
    def intervals(self) -> tuple[Array, Array]:
        """(K,) bounds on the values, which hold together."""
        level = self.evidence.goal.interval_alpha / (2 * len(self.counts))
        lower, upper = self.evidence.proof.intervals(self.evidence.record, level, level)
        return lower[0], upper[0]

    @cached_property
    def _leads_over_last(self) -> Array:
        return self._leads(self.last)

    def _leads(self, reference: int) -> Array:
        """(3, K) each system's lead over this one, with a lower and an upper bound."""
        goal, evidence, at = self.evidence.goal, self.evidence, np.array([max(reference, 0)])
        centred, sampled = evidence.posterior(at).mean[0], self.is_known
        least, most = (each[0] for each in goal.question.lead_intervals(evidence, at, goal.interval_alpha))
        if self.is_promised and reference == self.last:
            allowed = self.terms.comparisons.margins(self.values[None], goal.tolerance)[0]
            most = np.where(self.is_member | self.infeasible, most, np.fmin(most, allowed))
        elif self.is_promised and not self.infeasible[reference]:  # the baseline has given way
            least = np.where(self.is_member, np.maximum(least, 0.0), least)
        leads = _within(
            self._side * (centred - centred[reference]),
            least,
            most,
            sampled & sampled[reference] & (reference >= 0),
        )
        if reference >= 0:
            leads[:, reference] = 0.0
        return leads

    @property
    def _side(self) -> int:
        return self.evidence.goal.question.pairs(np.zeros(1, int), len(self.counts)).sign

    def summaries(self, contending: Array, others: list[dict[str, Estimate]]) -> tuple[SystemSummary, ...]:
        adapter, evidence, baseline = self.adapter, self.evidence, self.terms.baseline
        # Pairing measures a difference on other rows than the means. It is the sharper, so the means follow.
        leads = self._leads_over_last
        values = self.values[self.last] + self._side * leads[0]
        values = np.where(
            np.isnan(values) | np.isclose(values, self.values, _ROUNDING, 0), self.values, values
        )
        if baseline is not None and baseline != self.last:
            _, least, most = self._leads(baseline)
            leads = _within(
                self._side * (values - values[baseline]), least, most, ~np.isnan(values - values[baseline])
            )
        means = _within(values, *self.intervals, self.is_known)
        gaps = evidence.record.to_anchor if isinstance(evidence.record, PairedRecord) else evidence.record
        means, leads = self._on_scale(means, evidence.record.outputs), self._on_scale(leads, gaps.outputs)
        first = "selected" if self.reached or evidence.goal.fixed_budget else "leader"
        words = np.select([self.is_member, contending, self.infeasible], [0, 1, 2], 3).tolist()
        columns = (
            adapter.systems.names,
            self.counts.tolist(),
            *_signed(adapter.sign, means),
            [adapter.decision(evidence, at) for at in range(len(self.counts))],
            *_signed(self._side * adapter.sign, leads),
            [(first, "contender", "infeasible", "ruled out")[each] for each in words],
            others,
        )
        return tuple(map(SystemSummary, *columns))

    def _on_scale(self, found: Array, measured: Moments) -> Array:
        """(3, K). Bounds far outside all outputs are unknown. What never varied in a whole study is exact."""
        seen, goal = self.evidence.record.outputs, self.evidence.goal
        ends = np.r_[seen.low[seen.count > 0], seen.high[seen.count > 0]]
        if self.evidence.spec.output_range is not None or self.evidence.spec.surface or not len(ends):
            return found
        is_fixed = (measured.high - measured.low)[measured.count > 0] <= _ROUNDING * abs(ends).max()
        if self.adapter.repeats_calls and is_fixed.all() and (self.is_promised or goal.fixed_budget):
            return np.where(self.counts > 1, found[0], found)
        is_far = abs(found - found[0]) > _FURTHEST * (np.ptp(ends) or np.inf)
        return np.where(is_far, [[np.nan], [-np.inf], [np.inf]], found)

    @property
    def tolerance(self) -> float:
        """In the output's unit."""
        size = abs(float(self.values[self.last])) if self.terms.relative and self.last >= 0 else 0.0
        return self.evidence.goal.tolerance + self.terms.relative * (0.0 if math.isnan(size) else size)

    @property
    def assumes(self) -> str:
        return assumes(self.adapter, self.evidence, self.guarantee, self.counts, self._leading)

    def shape_notes(self) -> list[str]:
        """Of rare events that there has been no time to see, and of outputs that hint at more."""
        adapter, evidence, record, notes = self.adapter, self.evidence, self.evidence.record, []
        if (
            self.guarantee in ("certified", "posterior")
            and not self.reached
            and evidence.short_of_floor(np.array([self.choice])).any()
        ):
            notes.append(floor_note(evidence))
        judged: dict[str, Series] = {"outputs": record} if adapter.repeats_calls else {}
        judged |= {f"values of {name}": its for name, its in record.others.items()}
        for what, series in judged.items():
            exact = self.guarantee == "certified" and adapter.exact_within_range and series.ends
            if not exact and (skewed := skewed_systems(series.outputs, self._leading)):
                notes.append(
                    skew_note(what, [adapter.systems.names[at] for at in skewed], adapter.exact_within_range)
                )
        return notes

    @property
    def _leading(self) -> int:
        return self.choice if self.selected else int(self.counts.argmax())


def answer_fields(adapter: Adapter, goal: Goal, selected: list[int]) -> dict[str, Any]:
    """Those that a Result and an Advice take from the question and from the places of the answer."""
    systems, names, terms = adapter.systems, adapter.systems.names, goal.terms
    return {
        "best": systems[selected[0]] if selected else None,
        "name": names[selected[0]] if selected else None,
        "selected": tuple(systems[at] for at in selected),
        "confidence": goal.confidence,
        "relative_tolerance": terms.relative or None,
        "maximize": adapter.sign > 0,
        "output": adapter.named_outputs.objective,
        "subject_to": terms.limits,
        "baseline": None if terms.baseline is None else names[terms.baseline],
        "top": terms.top,
        "factors": adapter.spec.factors if adapter.spec.surface else None,
        "sought": goal.question.sought,
    }


def estimates(
    system: Array, outputs: Mapping[str, Array], systems: int, alpha: float
) -> list[dict[str, Estimate]]:
    """`SystemSummary.outputs`, from N calls: each one's `system`, and outputs by name, which may be NaN."""
    found: list[dict[str, Estimate]] = [{} for _ in range(systems)]
    for name, values in outputs.items():
        seen, kept = Moments.empty(1, systems), ~np.isnan(values)
        seen.add(np.zeros_like(system[kept]), system[kept], values[kept])
        count, mean = seen.count[0], np.where(seen.count[0] > 0, seen.mean[0], np.nan)
        with np.errstate(all="ignore"):
            radius = stdtrit(count - 1, 1 - alpha / 2) * np.sqrt(seen.variance[0] / count)
        ends = np.where(count > 1, [mean - radius, mean + radius], [[-np.inf], [np.inf]])
        for own, centre, (low, high) in zip(found, mean, ends.T.tolist(), strict=True):
            own[name] = Estimate(float(centre), (low, high))
    return found


def _within(estimate: Array, lower: Array, upper: Array, known: Array) -> Array:
    """(3, K). A prior, or pairing, can move an estimate out of its bounds, and wider ones still hold."""
    found = np.vstack([estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)])
    return np.where(known, found, [[np.nan], [-np.inf], [np.inf]])


def _signed(sign: float, found: Array) -> tuple[list[float], list[tuple[float, ...]]]:
    signed = sign * found + 0.0  # adding zero turns -0.0 into 0.0
    return signed[0].tolist(), list(map(tuple, np.sort(signed[1:], axis=0).T.tolist()))
