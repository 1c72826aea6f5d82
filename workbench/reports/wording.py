"""The promises, and the outcome of a comparison, in plain words."""

from rsenv.workbench.reports.fields import Comparison, Score
from rsenv.workbench.reports.text import label, listed, percent, shown

PROMISES = {
    "certified": "a good selection at the stated confidence, whatever the means and wherever the samples go",
    "screened": "certified against the finalists, on fresh replications; a model set the others aside",
    "posterior": "given the data, the selection is good with the stated probability",
    "average": "a good selection at the stated confidence on average over a prior; near ties are given up",
    "indifference-zone": "the best system at the stated confidence, if it leads by the indifference zone",
    "plug-in": "bounds made for a certificate, but with estimated constants, and so with no proof",
    "proved": "a good selection at the stated confidence, for known normal variances or a stated range",
    "unproved": "the threshold that experiments in best-arm identification usually use, which has no proof",
    "iz-free": "the best system at the stated confidence, however small its lead; proved for known variances",
    "none": "no promise, as with a fixed budget or your own rule",
}
_OWN_RULE = "the promise of the procedure's own stopping rule"
_STANDARD_ERRORS = 2.0  # a difference smaller than this many is not called one


def spends_budget(comparison: Comparison) -> bool:
    return comparison.settings.get("confidence") is None


def _is_compound(comparison: Comparison) -> bool:
    """Whether the answer is more than the best system."""
    return bool(comparison.settings.keys() & {"top", "baseline", "subject_to"})


def measure(comparison: Comparison) -> str:
    """What agents are judged by. With no tolerance, a good selection is a correct one."""
    return "PGS" if comparison.settings.get("tolerance") else "PCS"


def of_comparison(comparison: Comparison) -> tuple[str, list[str]]:
    """A headline, and the paragraphs under it."""
    settings = {name: value for name, value in comparison.settings.items() if value is not None}
    verdict = _most_accurate(comparison) if spends_budget(comparison) else _cheapest(comparison)
    return verdict[0], [verdict[1], f"Problem {label(comparison.problem)}: {shown(settings)}."]


def _picked(comparison: Comparison, score: Score) -> str:
    tolerance = comparison.settings.get("tolerance")
    aim = f"a system within {shown(tolerance)} of the best" if tolerance else "the best system"
    if _is_compound(comparison):
        aim = "a good answer"
    return f"picked {aim} in {score.pgs:.1%} of runs"


def _most_accurate(comparison: Comparison) -> tuple[str, str]:
    top, *others = sorted(comparison.results, key=lambda score: -score.pgs)
    close = [
        each.agent
        for each in others
        if top.pgs - each.pgs <= _STANDARD_ERRORS * (top.pgs_se**2 + each.pgs_se**2) ** 0.5
    ]
    about = f"With {top.samples:,.0f} samples, {label(top.agent)} {_picked(comparison, top)}."
    if close:
        about += " The difference is within noise."
        return f"Too close to call: {listed([top.agent, *close])}", about
    if not others:
        return f"{label(top.agent)} on {label(comparison.problem)}", about
    about += f" Next is {label(others[0].agent)}, with {others[0].pgs:.1%}."
    return f"Most accurate: {label(top.agent)}", about


def _cheapest(comparison: Comparison) -> tuple[str, str]:
    confidence = comparison.settings["confidence"]
    level = percent(confidence)
    met = [each for each in comparison.results if each.pgs + _STANDARD_ERRORS * each.pgs_se >= confidence]
    if not met:
        top = max(comparison.results, key=lambda score: score.pgs)
        about = f"The nearest, {label(top.agent)}, {_picked(comparison, top)}."
        return f"No agent reached {level}", about
    if not (whole := [each for each in met if not each.capped]):
        return (
            f"No winner at {level}",
            "A cap stopped runs of every agent that reached it, so their means are too low.",
        )
    top, *others = sorted(whole, key=lambda score: score.samples)
    about = f"{label(top.agent)} took {top.samples:,.0f} samples a run, and {_picked(comparison, top)}."
    if cut := [each.agent for each in met if each.capped and each.samples < top.samples]:
        about += f" {listed(cut)} took fewer, but a cap stopped some of those runs, which lowers the mean."
        return f"Fewest samples at {level} without meeting a cap: {label(top.agent)}", about
    for each in others[:1]:
        about += f" Next is {label(each.agent)}, with {each.samples:,.0f} samples and {each.pgs:.1%}."
        if each.samples - top.samples <= _STANDARD_ERRORS * (top.samples_se**2 + each.samples_se**2) ** 0.5:
            return f"Too close to call at {level}: {listed([top.agent, each.agent])}", about
    if len(comparison.results) == 1:
        return f"{label(top.agent)} on {label(comparison.problem)}", about
    return f"Fewest samples at {level}: {label(top.agent)}", about


def of_scores(comparison: Comparison) -> str:
    if _is_compound(comparison):
        return (
            "PCS: the share of runs that gave the exact answer. PGS: the share that gave a good one, within "
            "the tolerances. Gap: the true loss. ± one standard error."
        )
    good = " PGS: the share within the tolerance of it." if measure(comparison) == "PGS" else ""
    return (
        f"PCS: the share of runs that picked the best system.{good} Gap: the true loss. ± one standard error."
    )


def caveats(comparison: Comparison) -> list[str]:
    """What each agent promised, where it fell short, and what is unsure about the problem."""
    if spends_budget(comparison):
        return [*comparison.notes]
    scores, confidence = comparison.results, comparison.settings["confidence"]
    notes = [
        f"Promise of {listed([each.agent for each in scores if each.guarantee == promise])} "
        f"({label(promise)}): {PROMISES.get(promise, _OWN_RULE)}."
        for promise in dict.fromkeys(each.guarantee for each in scores)
    ]
    for each in scores:
        if each.pgs + _STANDARD_ERRORS * each.pgs_se < confidence:
            notes.append(
                f"{label(each.agent)} fell short of {percent(confidence)}: it reached {each.pgs:.1%}."
            )
        if each.capped:
            notes.append(
                f"A cap on samples stopped {100 * each.capped:.3g}% of the runs of {label(each.agent)}."
            )
    if comparison.bound:
        notes.append(
            f"The lower bound is {comparison.bound:,.0f} samples. It binds only agents that keep the "
            "confidence whatever the means, and so none that rests on a prior or an indifference zone."
        )
    return [*notes, *comparison.notes]
