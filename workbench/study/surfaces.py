"""What a surface, and the certificate among its finalists, add to the systems' summaries."""

from dataclasses import replace

import numpy as np

from rsenv.agents.procedures.screened import Final
from rsenv.core import Evidence
from rsenv.workbench.reports.fields import Estimate, SystemSummary
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.standings import Standings, estimates
from rsenv.workbench.study.systems import Systems


def with_surfaces(outputs: list[dict[str, Estimate]], evidence: Evidence) -> list[dict[str, Estimate]]:
    """`SystemSummary.outputs`, with the surface's estimates of each output that has a limit."""
    record, level = evidence.record, evidence.goal.interval_alpha / 2
    for name in record.others if evidence.spec.surface or evidence.spec.argument.coordinates else ():
        means = evidence.model.of_output(record, name)[0][0].tolist()
        ends = np.concatenate(evidence.proof.other_intervals(record, name, level)).T.tolist()
        for at in np.flatnonzero(evidence.model.knows(record)[0]).tolist():
            outputs[at][name] = Estimate(means[at], tuple(ends[at]))
    return outputs


def with_final(
    whole: Standings, summaries: tuple[SystemSummary, ...], final: Final
) -> tuple[tuple[SystemSummary, ...], Standings]:
    """The finalists are described by their fresh replications. The others keep their differences."""
    evidence, places, names = final.evidence, final.systems.tolist(), whole.adapter.systems.names
    adapter = Adapter(Systems([names[at] for at in places]), evidence.spec, whole.adapter.sign)
    values, choice = evidence.posterior().mean[0], int(evidence.belief().choice[0])
    among = Standings(adapter, evidence, values, choice, "certified", whole.reached)
    if among.last >= 0:  # pairing may have had too few rows to show even a wide gap
        among.contending &= among.is_member | ~(among.intervals[1] < among.intervals[0][among.last])
    rows = {name: its.rows.read(np.nonzero(its.rows.length)) for name, its in evidence.record.others.items()}
    outputs = [summaries[at].outputs for at in places]
    for name, (_, system, _, value) in rows.items():
        limited = estimates(system, {name: value}, len(places), evidence.goal.alpha)
        outputs = [earlier | own for earlier, own in zip(outputs, limited, strict=True)]
    fresh = among.summaries(among.contending, outputs)
    shift = (
        fresh[among.last].mean - summaries[places[among.last]].mean
        if whole.terms.baseline is None
        else fresh[0].mean - summaries[places[0]].mean
    )
    merged = [
        replace(
            each,
            mean=each.mean + shift,
            interval=(each.interval[0] + min(shift, 0), each.interval[1] + max(shift, 0)),
            standing="infeasible" if each.standing == "infeasible" else "ruled out",
        )
        for each in summaries
    ]
    # Of two decisions of one system, the answer's or else the first stands for it.
    for place in [*reversed(range(len(places))), *among.selected]:
        own = summaries[places[place]]
        merged[places[place]] = replace(fresh[place], count=own.count, x=own.x)
    return tuple(merged), among
