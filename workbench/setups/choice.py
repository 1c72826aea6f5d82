"""Checking a study's arguments, and picking the kind of study that they describe."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from rsenv.errors import UsageError, interval, true_or_false, whole_number
from rsenv.spec import Prior, Spec
from rsenv.workbench.setups.base import Setup

MOST_SYSTEMS = 1_000_000


def list_systems(systems: Iterable[Any]) -> list[Any]:
    if isinstance(systems, str | bytes) or not isinstance(systems, Iterable):
        raise UsageError(f"systems must be a list of the systems to choose from, not {systems!r:.80}")
    if isinstance(systems, set | frozenset):
        raise UsageError(
            "systems must have an order, so that a seed means the same each time: use sorted(...)"
        )
    listed = list(islice(systems, MOST_SYSTEMS + 1))
    if len(listed) > MOST_SYSTEMS:
        raise UsageError(f"a study takes at most {MOST_SYSTEMS:,} systems")
    return listed


def make_setup(
    systems: Iterable[Any],
    *,
    maximize: bool = True,
    first_stage: int = 10,
    output_range: tuple[float, float] | None = None,
    prior: Prior | None = None,
    costs: Mapping[Any, float] | Iterable[float] | None = None,
    crn: bool = False,
    bounds: Any = None,
    gradient: bool | None = None,
    data: Any = None,
) -> Setup:
    listed, sign = list_systems(systems), 1.0 if true_or_false("maximize", maximize) else -1.0
    if output_range is not None:
        low, high = sorted(sign * end for end in interval("output_range", output_range))
        output_range = (low, high)
    if prior is not None:
        if not isinstance(prior, Prior):
            raise UsageError(f"prior must be an rsenv.Prior(mean, variance, noise_variance), not {prior!r}")
        prior = replace(prior, mean=sign * prior.mean)
    first_stage = whole_number("first_stage", first_stage, 2)
    spec = Spec(systems=len(listed), first_stage=first_stage, prior=prior, output_range=output_range)
    if costs is not None:
        from rsenv.workbench.setups.costs import read_costs

        spec = replace(spec, costs=read_costs(costs, listed))
    if bounds is not None and data is not None:
        raise UsageError("a study takes bounds or data, not both")
    if gradient is not None and bounds is None:
        raise UsageError("gradient is about a decision, so it needs bounds")
    crn = true_or_false("crn", crn)
    if bounds is not None:
        from rsenv.workbench.setups.inner import InnerSetup

        return InnerSetup.create(listed, spec, sign, bounds=bounds, gradient=gradient, crn=crn)
    if data is not None:
        from rsenv.workbench.setups.inputs import InputSetup

        return InputSetup.create(listed, spec, sign, data=data, crn=crn)
    if crn:
        from rsenv.workbench.setups.paired import PairedSetup

        return PairedSetup.create(listed, spec, sign)
    return Setup(listed, spec, sign)
