"""What a promise rests on, and where the outputs cast doubt on that, in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsenv.core import Array, Evidence
from rsenv.record.series import Moments
from rsenv.rules.posterior import has_second_wager
from rsenv.workbench.reports.text import listed
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.log import OutputLog

_NORMAL = " that are close to normal"
_BESIDES = {
    "posterior": ", and it weighs the systems' means by {prior}",
    "appraised": ", a problem like the random ones on which a network learned this probability",
    "average": ", and systems that are like draws from your prior",
}
# One tail of a sample is this many times as long as the other in under 1% of normal samples of ten or more.
_LOPSIDED, _FEWEST_TO_JUDGE = 3.0, 10
_RIVALS_CHECKED, _FEWEST_OF_A_RIVAL = 10, 30  # among more, or in smaller samples, some look skewed by chance
_PLAINLY_UNLIKE = 5.5  # standard errors of a rank sum; chance gives that once in 25 million tests


def assumes(adapter: Adapter, evidence: Evidence, guarantee: str, counts: Array, chosen: int) -> str:
    """One sentence. `counts` (K,) are the systems' replications."""
    spec, record, rarest = evidence.spec, evidence.record, evidence.goal.rarest
    subject = "No promise is made, and the intervals assume" if guarantee == "none" else "The promise assumes"
    if guarantee == "screened" and not spec.surface:
        return (
            f"The screening assumes independent replications{adapter.further_assumptions(evidence, chosen)}."
        )
    if spec.surface:
        allowed = f" The answer's own replications allow for an event as rare as rarest={rarest}."
        rests = "The screening assumes" if guarantee == "screened" else subject
        return (
            f"{rests} independent replications, and means that change smoothly with the factors, so a system "
            "that is far better than its neighbours can be "
            f"missed.{allowed * bool(rarest and guarantee == 'posterior')}"
        )
    series = (record, *record.others.values())
    if guarantee == "certified" and adapter.exact_within_range and all(each.ends for each in series):
        low, high = sorted(adapter.sign * end + 0.0 for end in record.ends or ())
        within = "within the stated ranges" if record.others else f"between {low:g} and {high:g}"
        return f"{subject} only independent replications {within}, so it covers rare events too."
    is_careful = guarantee == "certified" or (guarantee == "posterior" and has_second_wager(evidence))
    is_careful &= spec.arms > spec.systems or any(it.allowed_for for it in series)
    said = f"{subject} independent replications{'' if is_careful and rarest else _NORMAL}"
    besides = _BESIDES.get("appraised" if evidence.appraiser and guarantee == "posterior" else guarantee, "")
    said += besides.format(prior="a flat prior" if spec.prior is None else "your prior")
    said += adapter.further_assumptions(evidence, chosen)
    size, sample = adapter.rests_on(evidence, counts, chosen)
    missed = f"rarer than about 3 in {size:,} {sample} may have been missed"
    if is_careful and rarest:
        allowed = f"it allows for an event as rare as 1 in {1 / rarest:,.0f} (rarest={rarest:g})"
        return f"{said}; {allowed}{f', and one {missed}' * (size > 3)}."
    return f"{said}{f'; an event {missed}' * (size > 3)}."


def floor_note(evidence: Evidence) -> str:
    return (
        f"{'The selected systems' if evidence.spec.surface else 'The leader and its close rivals'} need "
        f"{evidence.floor:,} replications each before a promise is made."
        f"{fewer_with(evidence.goal.rarest)}"
    )


def fewer_with(rarest: float | None) -> str:
    """Follows a number of replications or observations."""
    return (
        f" So many are needed to see an event as rare as rarest={rarest}. If none so rare could change the "
        "answer, raise rarest; or give rarest=None if the numbers are near normal."
    ) * (rarest is not None)


def skewed_systems(seen: Moments, chosen: int) -> list[int]:
    """The chosen system and the most sampled rivals, if their outputs are strongly skewed."""
    count, under, over = seen.count[0], (seen.mean - seen.low)[0], (seen.high - seen.mean)[0]
    lopsided = (np.maximum(under, over) > _LOPSIDED * np.minimum(under, over)) & (count >= _FEWEST_TO_JUDGE)
    rivals = [at for at in np.argsort(-count, kind="stable")[:_RIVALS_CHECKED].tolist() if at != chosen]
    return [
        at for at in (chosen, *rivals) if lopsided[at] and (at == chosen or count[at] >= _FEWEST_OF_A_RIVAL)
    ]


def skew_note(what: str, names: Sequence[Any], range_helps: bool) -> str:
    by_range = "state the limits of the outputs (output_range), which makes the certified promise exact, "
    return (
        f"The {what} of {listed(names, 3)} are strongly skewed, so a large value that has not been seen yet "
        f"could change the answer. To be safer, {by_range * range_helps}lower rarest, or let each "
        "replication average several runs."
    )


def unlike_systems(log: OutputLog, held: int) -> list[int]:
    """The systems whose first `held` results of the log plainly rank above or below their later ones."""
    from scipy.stats import ranksums  # slow to import

    arm, value = log.arms(), log.values()
    order, found = np.argsort(arm, kind="stable"), []
    for slots in np.split(order, np.flatnonzero(np.diff(arm[order])) + 1):
        earlier, later = value[slots[slots < held]], value[slots[slots >= held]]
        if len(earlier) and len(later) and abs(ranksums(earlier, later).statistic) > _PLAINLY_UNLIKE:
            found.append(int(arm[slots[0]]))
    return found


def unlike_note(names: Sequence[Any]) -> str:
    return (
        f"The promise is withheld: the stored outputs of {listed(names, 3)} are plainly unlike the new "
        "ones, as if they came from another simulator or were in another unit. Run the study without them."
    )
