"""Sequential elimination for optimising systems (Si and Zheng 2022), and their uniform baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.agent import Agent
from rsenv.allocation import Allocation, Work
from rsenv.batch import Array
from rsenv.errors import UsageError, true_or_false
from rsenv.evidence import Evidence
from rsenv.inner.chains import Chains, calls_per_step, climb
from rsenv.inner.evidence import InnerEvidence, Routine
from rsenv.inner.sample_average import Tallies
from rsenv.inner.spec import InnerSpec
from rsenv.inner.tuning import difference_of, per_system, start_of, tuned
from rsenv.spec import Goal, Spec


@dataclass(frozen=True)
class SEO(Agent):
    """Splits the budget into ⌊log₂K⌋ equal phases, and keeps the better half of the systems after each.

    step: γ₀; a phase of T steps moves by γ₀/√T times the gradient. start: the first decision.
    difference: the width of a finite difference. These three default to the problem's published values.
    warm_start: go on from the last phase's decision or data; the published runs begin each phase afresh.
    """

    kinds = ("inner",)
    uses_first_stage = False

    step: Any = None
    start: float | None = None
    difference: float | None = None
    warm_start: bool = False

    def phases(self, systems: int) -> list[int]:
        """The number of systems in each phase."""
        return [systems >> phase for phase in range(systems.bit_length() - 1)]

    def fit(self, spec: Spec, goal: Goal) -> "SEO":
        super().fit(spec, goal)
        assert isinstance(spec, InnerSpec)
        true_or_false("warm_start", self.warm_start)
        if goal.budget is None:
            raise UsageError("it spends a fixed budget and promises no confidence: give a budget")
        if spec.gradient is None:
            raise UsageError("it plans its phases before any call, so say gradient=True or gradient=False")
        phases = self.phases(spec.systems)
        needed = len(phases) * spec.systems * float(_step_price(spec).max())
        if goal.budget < needed:
            raise UsageError(
                f"a budget of {goal.budget:g} is too small for {len(phases)} phase(s) with a step for each "
                f"of {spec.systems} systems: it takes at least {needed:g}"
            )
        if spec.solver is not None:
            return self
        fitted = tuned(self, spec, "step", "start", "difference")
        per_system("step", fitted.step, spec)
        start_of(fitted.start, spec)
        difference_of(fitted.difference, spec)
        return fitted

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        assert isinstance(evidence, InnerEvidence)
        spec, phases = evidence.spec, np.array([*self.phases(evidence.spec.systems), 1])
        done, out = evidence.note("seo.phases", dtype=int), evidence.note("seo.out", spec.systems, dtype=bool)
        order = np.argsort(np.where(out, np.inf, -evidence.estimate.optimum), axis=1, kind="stable")
        out[:] = order.argsort(axis=1) >= phases[done, None]
        share = evidence.note("seo.share")
        share[done == 0] = evidence.remaining[done == 0] / (len(phases) - 1)
        going = done < len(phases) - 1
        steps = ((share / phases[done])[:, None] / _step_price(spec) + 1e-9).astype(np.int64)
        counts = steps * calls_per_step(spec) * (~out & going[:, None])
        phase = _Phase(self, done == 0)
        done += going
        return replace(evidence.allocation(counts), choice=order[:, 0], detail=phase)


@dataclass(frozen=True)
class Uniform(SEO):
    """One phase, with the same share of the budget for every system."""

    def phases(self, systems: int) -> list[int]:
        return [systems]


def _step_price(spec: InnerSpec) -> Array:
    return calls_per_step(spec) * spec.prices[: spec.systems]


@dataclass
class _Phase(Routine):
    """first: (B,) whether it is the run's first."""

    procedure: SEO
    first: Array

    def carry_out(self, evidence: InnerEvidence, counts: Array) -> Work:
        spec, procedure = evidence.spec, self.procedure
        cells = run, system = np.nonzero(counts)
        if not len(run):
            return
        steps = counts[cells] // calls_per_step(spec)[system]
        resumed = (procedure.warm_start & ~self.first[run])[:, None]
        if spec.solver is not None:
            tallies = evidence.note("seo.tallies", spec.systems, spec.solver.outcomes)
            tallies[cells] = resumed * tallies[cells] + (yield Tallies(run, system, size=steps)).value
            solution = spec.solver.solve(system, tallies[cells])
            evidence.report(cells, solution.x, solution.value)
            return
        last = evidence.note("seo.last", *spec.low.shape)
        x = np.where(resumed, last[cells], start_of(procedure.start, spec)[system])
        gain = per_system("step", procedure.step, spec)[system] / np.sqrt(np.maximum(steps, 1))
        chains = Chains(run, system, x=x, steps=steps, gain=gain)
        climbed = yield from climb(evidence, chains, difference_of(procedure.difference, spec))
        last[cells] = climbed.last
        evidence.report(cells, climbed.mean, climbed.value)
