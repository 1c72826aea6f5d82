"""Replications that cost more for some systems than for others."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

from rsenv.errors import UsageError, positive_number
from rsenv.problems.normal import Normal
from rsenv.spec import Spec
from rsenv.workbench.study.systems import Systems


def read_costs(costs: Mapping[Any, float] | Iterable[float], systems: Systems) -> tuple[float, ...]:
    """One cost for each system, from a mapping by system or a list in their order."""
    if hasattr(costs, "keys"):  # a pandas Series too
        listed = [_cost_of(costs, systems, at) for at in range(len(systems))]
    elif isinstance(costs, Iterable) and not isinstance(costs, str | bytes | set | frozenset):
        listed = list(islice(costs, len(systems) + 1))
    else:
        raise UsageError(f"costs must be a list, or a mapping from system to cost, not {costs!r:.80}")
    if len(listed) != len(systems):
        given = "more" if len(listed) > len(systems) else len(listed)
        raise UsageError(f"costs needs one number for each of the {len(systems)} systems, and has {given}")
    return tuple(
        positive_number(f"the cost of system {system!r:.80}", cost)
        for system, cost in zip(systems.names, listed, strict=True)
    )


def _cost_of(costs: Any, systems: Systems, place: int) -> float:
    try:
        return systems.entry(costs, place)
    except (KeyError, TypeError):
        raise UsageError(f"costs has no entry for system {systems.names[place]!r:.80}") from None


@dataclass(frozen=True)
class PricedNormal(Normal):
    """The `normal` problem with a study's costs, which steer the allocator that is being calibrated."""

    costs: tuple[float, ...] | None = None

    @cached_property
    def spec(self) -> Spec:
        return replace(super().spec, costs=self.costs)


def prior_problem(spec: Spec) -> PricedNormal | None:
    """What the average promise is calibrated on. Its means centre on 0: a shift changes no decision."""
    if spec.prior is None:
        return None
    problem = PricedNormal(spec.systems, spec.prior.noise_variance, known_variance=False, costs=spec.costs)
    return replace(problem, first_stage=spec.first_stage, prior_variance=spec.prior.variance)
