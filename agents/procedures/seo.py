"""Sequential elimination for optimising systems (Si and Zheng 2022), and their uniform baseline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.agents.procedures.tuning import difference_of, per_system, start_of, tuned
from rsenv.base.batch import spread_out
from rsenv.core import Agent, Allocation, Array, Batch, Calls, Decisions, Evidence, Goal, Spec, Work
from rsenv.errors import UsageError, true_or_false
from rsenv.record.curves.solved import SolvedCurve
from rsenv.record.optima import Optima
from rsenv.search.inner.chains import Chains, calls_per_step, climb
from rsenv.search.inner.sampler import Routine
from rsenv.search.inner.search import DataCalls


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
        space = Decisions.of(spec)
        true_or_false("warm_start", self.warm_start)
        if goal.budget is None:
            raise UsageError("it spends a fixed budget and promises no confidence: give a budget")
        if space.gradient is None:
            raise UsageError("it plans its phases before any call, so say gradient=True or gradient=False")
        phases = self.phases(spec.systems)
        needed = len(phases) * spec.systems * float(_step_price(spec).max())
        if goal.budget < needed:
            raise UsageError(
                f"a budget of {goal.budget:g} is too small for {len(phases)} phase(s) with a step for each "
                f"of {spec.systems} systems: it takes at least {needed:g}"
            )
        if space.solver is not None or space.own_solver is not None:
            return self
        fitted = tuned(self, space, "step", "start", "difference")
        per_system("step", fitted.step, space)
        start_of(fitted.start, space)
        difference_of(fitted.difference, space)
        return fitted

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        optima, phases = Optima.of(evidence.record), np.array([*self.phases(evidence.spec.systems), 1])
        kept = evidence.memory(_Halving.blank, optima.space)
        order = np.argsort(np.where(kept.out, np.inf, -optima.optimum.value), axis=1, kind="stable")
        kept.out[:] = order.argsort(axis=1) >= phases[kept.done, None]
        first, going = kept.done == 0, kept.done < len(phases) - 1
        kept.share[first] = evidence.remaining[first] / (len(phases) - 1)
        each = (kept.share / phases[kept.done])[:, None]
        steps = (each / _step_price(evidence.spec) + 1e-9).astype(np.int64)
        counts = steps * calls_per_step(optima.space) * (~kept.out & going[:, None])
        kept.done += going
        return replace(evidence.allocation(counts), choice=order[:, 0], detail=_Phase(self, kept, first))


@dataclass(frozen=True)
class Uniform(SEO):
    """One phase, with the same share of the budget for every system."""

    def phases(self, systems: int) -> list[int]:
        return [systems]


def _step_price(spec: Spec) -> Array:
    return calls_per_step(Decisions.of(spec)) * spec.prices[: spec.systems]


@dataclass
class _Halving(Batch):
    done: Array  # (B,) phases
    share: Array  # (B,) the budget of each
    out: Array  # (B, K) the systems eliminated
    last: Array  # (B, K, ...) where a warm start goes on from: the last iterate, or the histogram of the data

    @classmethod
    def blank(cls, runs: int, space: Decisions) -> "_Halving":
        shape, size = (runs, len(space.boxes)), space.size if space.solver is None else space.solver.outcomes
        return cls(np.zeros(runs, int), np.zeros(runs), np.zeros(shape, bool), np.zeros((*shape, size)))


@dataclass
class _Phase(Routine):
    procedure: SEO
    kept: _Halving
    first: Array  # (B,) whether it is the run's first

    def carry_out(self, optima: Optima, counts: Array) -> Work:
        space, procedure, last = optima.space, self.procedure, self.kept.last
        cells = run, system = np.nonzero(counts)
        if not len(run):
            return
        steps = counts[cells] // calls_per_step(space)[system]
        resumed = (procedure.warm_start & ~self.first[run])[:, None]
        if space.solver is not None:
            last[cells] = resumed * last[cells] + (yield DataCalls(run, system, size=steps)).value
            solution = space.solver.solve(system, last[cells])
            optima.report(cells, solution.x, solution.value)
            return
        if space.own_solver is not None:
            yield from _solve_phase(optima, cells, steps, resumed[:, 0])
            return
        x = np.where(resumed, last[cells], start_of(procedure.start, space)[system])
        gain = per_system("step", procedure.step, space)[system] / np.sqrt(np.maximum(steps, 1))
        chains = Chains(run, system, x=x, steps=steps, gain=gain)
        climbed = yield from climb(optima, chains, difference_of(procedure.difference, space))
        last[cells] = climbed.last
        optima.report(cells, climbed.mean, climbed.value)


def _solve_phase(optima: Optima, cells: tuple[Array, ...], sizes: Array, resumed: Array) -> Work:
    """Algorithm 2 with the user's solver: collect observations, and solve once."""
    cell, number = spread_out(sizes)
    assert optima.curve is not None
    curve, (run, system) = optima.curve.take(cells), (each[cell] for each in cells)
    assert isinstance(curve, SolvedCurve)
    x = optima.space.place(system, curve.found.position[cell])
    outputs = yield Calls(run, system, x, optima.spec.stream(system, optima.calls[run, system] + number))
    assert outputs.observation is not None
    curve.data[~resumed] = None
    curve.add(cell, outputs.value, outputs.observation)
    optima.curve.put(cells, curve)
    optima.report(cells, *curve.solve())
