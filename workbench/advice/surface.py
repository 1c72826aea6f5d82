"""Advice from one model over a table's factors, which also knows of systems that were never run."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from rsenv.agents.allocators.surface import SurfaceSearch
from rsenv.core import Evidence, Ruled
from rsenv.record.surface.record import SurfaceRecord
from rsenv.rules import RULES
from rsenv.spec.factors import MOST_SYSTEMS, OPENING_REPLICATIONS, FactorTable
from rsenv.workbench.advice.assessment import Assessment, enter
from rsenv.workbench.tables.cells import rough_number
from rsenv.workbench.tables.table import TableOutputs

_FEWEST_SYSTEMS, _FEW_RUNS = 20, 10  # a surface is the default from so many systems, most with fewer runs
_ROUNDS = 3  # of the allocator, in one round of advice; they add about two fifths to the table


def has_few_runs(found: TableOutputs) -> bool:
    counts = np.bincount(found.system, minlength=len(found.names))
    return len(found.levels) > 1 and len(counts) >= _FEWEST_SYSTEMS and bool(np.median(counts) < _FEW_RUNS)


def with_untried(found: TableOutputs) -> TableOutputs:
    """With every other combination of the levels, unless the table lists untried systems or is no grid."""
    levels = [list(dict.fromkeys(each)) for each in found.levels.values()]
    is_grid = (
        all(2 * len(each) <= len(found.names) for each in levels)
        and math.prod(map(len, levels)) <= MOST_SYSTEMS
    )
    if not is_grid or len(set(found.system.tolist())) < len(found.names):
        return found
    listed = list(zip(*found.levels.values(), strict=True))
    if not (added := list(dict.fromkeys([*listed, *product(*levels)]))[len(listed) :]):
        return found
    note = (
        f"The {len(added):,} other combinations of these levels were taken for systems too. If some cannot "
        "be run, list those that can in rows with no output, and no others are added."
    )
    columns = dict(zip(found.levels, map(list, zip(*listed, *added, strict=True)), strict=True))
    return replace(
        found, names=[*found.names, *map(", ".join, added)], levels=columns, notes=[*found.notes, note]
    )


def factors_of(found: TableOutputs) -> FactorTable | None:
    def value(cell: str) -> Any:
        return (cell or None) if (number := rough_number(cell)) is None else number

    return FactorTable.of({name: list(map(value, cells)) for name, cells in found.levels.items()})


def shares_streams(found: TableOutputs) -> bool:
    """A surface needs a system with n replications to have had the first n."""
    return bool((found.pairing < np.bincount(found.system)[found.system]).all())


def assess_surface(found: TableOutputs, sign: float, evidence: Evidence) -> Assessment:
    spec, record = evidence.spec, SurfaceRecord.of(evidence.record)
    kept = ~np.isnan(np.column_stack([found.value, *(found.others[name] for name in record.others)])).any(
        axis=1
    )
    rows = {name: vars(found)[name][kept] for name in ("system", "value", "pairing")}
    found = replace(found, **rows, others={name: its[kept] for name, its in found.others.items()})
    if not (spec.in_pairs and shares_streams(found)):  # then the rows have no gaps to keep
        found = replace(found, pairing=found.places)
    enter(found, sign, record, paired=True)
    record.fit_from_scratch()
    evidence.samples += len(found.value)
    agent, belief, rng = (
        Ruled(SurfaceSearch(), RULES["posterior"]),
        evidence.belief(),
        np.random.default_rng(0),
    )
    stop, active, due = agent.rule.judge(evidence, belief)
    # The noise is known only from repeated runs, and the surface only from runs all over it.
    count, more = record.outputs.count, np.zeros_like(record.outputs.count)
    is_open = (count >= OPENING_REPLICATIONS).sum() >= np.count_nonzero(spec.opening)
    if due is not None:
        more = evidence.short_of_floor(belief.choice)
    for _ in range(_ROUNDS * (due is None and not stop[0])):
        more += agent.allocate(evidence, belief, active, rng, more).counts
    if not is_open:
        more = np.maximum(more, spec.opening - count)
    blocking = more[0] > 0
    return Assessment(int(belief.choice[0]), blocking, np.zeros_like(blocking), more[0], False, False)
