"""The answer and its promise, in plain words."""

from rsenv.workbench.reports.fields import Advice, Comparison, Result, Score
from rsenv.workbench.reports.text import counted, label, listed, percent, shown

PROMISES = {
    "certified": "a good selection at the stated confidence, whatever the means and wherever the samples go",
    "posterior": "given the data, the selection is good with the stated probability",
    "average": "a good selection at the stated confidence on average over a prior; near ties are given up",
    "indifference-zone": "the best system at the stated confidence, if it leads by the indifference zone",
    "plug-in": "bounds made for a certificate, but with estimated constants, and so with no proof",
    "none": "no promise, as with a fixed budget",
}
_OWN_RULE = "the promise of the procedure's own stopping rule"
_MOST_NAMED = 5
_STANDARD_ERRORS = 2.0  # a difference smaller than this many is not called one


def is_final(result: Advice | Result) -> bool:
    """Whether the leader is the answer: the promise was reached, or there was only a budget to spend."""
    return result.reached or result.confidence is None


def of_selection(result: Advice | Result) -> tuple[str, list[str]]:
    """A headline, and the paragraphs under it."""
    name, goal = _called(result.best), "larger" if result.maximize else "smaller"
    size = f"{counted(result.samples, 'sample')} of {len(result.systems):,} systems; {goal} is better"
    if isinstance(result, Advice):
        facts = f"From {size}{'; rows are paired' if result.paired else ''}."
        if result.reached:
            return f"You can stop: select {name}", [_promise(result), result.assumes, facts]
        return f"Keep going: {name} leads so far", [
            _promise(result),
            _next_round(result),
            result.assumes,
            facts,
        ]
    if result.x is not None:
        name += f" at x = {shown(result.x)}"
    title = f"Selected: {name}" if is_final(result) else f"Not settled: {name} leads so far"
    facts = f"From {size}. Agent {label(result.agent)}, seed {result.seed}."
    return title, [_promise(result), result.assumes, facts]


def _called(name: object, longest: int = 120) -> str:
    """In a sentence, a bare number would not read as a name."""
    text = label(name, longest)
    return f"system {text}" if text.lstrip("-").replace(".", "", 1).isdigit() else text


def _promise(result: Advice | Result) -> str:
    if result.confidence is None:
        return "It looked best when the budget was spent. A fixed budget promises nothing."
    level = percent(result.confidence)
    good = f"within {result.tolerance:g} of {result.sought}" if result.tolerance else result.sought
    if not result.reached:
        rivals = len(result.contenders) - 1
        others = f" {counted(rivals, 'other system')} may still be {result.sought}." if rivals > 0 else ""
        return f"The samples do not yet show, with {level} confidence, that it is {good}.{others}"
    return {
        "certified": f"With {level} confidence it is {good} (certified).",
        "posterior": f"Given these samples, it is {good} with probability at least {level} (posterior).",
        "average": f"Over problems drawn from the stated prior, {level} of selections made this way "
        f"are {good} (average). That says less about any one problem.",
        "indifference-zone": f"With {level} confidence it is the best, provided the best leads all others by "
        "at least the procedure's zone, which is usually the tolerance (indifference-zone).",
        "plug-in": f"By bounds whose constants are estimated, it is {good} with about {level} confidence; "
        "that has no proof (plug-in).",
        "none": "The agent stopped by its own rule, which promises nothing.",
    }.get(
        result.guarantee,
        f"The procedure's own rule finds it {good} with {level} confidence ({label(result.guarantee)}).",
    )


def _next_round(advice: Advice) -> str:
    wanted = {name: count for name, count in advice.next.items() if count}
    if len(wanted) <= _MOST_NAMED:
        shares = listed([f"{count:,} for {_called(name, 40)}" for name, count in wanted.items()])
    else:
        least, most = min(wanted.values()), max(wanted.values())
        span = f"{most:,}" if least == most else f"{least:,} to {most:,}"
        shares = f"{span} each for {len(wanted):,} systems, as listed below"
    return f"Run {counted(sum(wanted.values()), 'more replication')}, then ask again: {shares}."


def of_intervals(result: Advice | Result) -> str:
    return (
        f"The intervals on the means hold all together with {percent(result.confidence or 0.95)} confidence. "
        "They can overlap even where a difference is clear, since differences are measured more sharply."
    )


def of_differences(result: Advice | Result) -> str:
    first = "selected" if is_final(result) else "leading"
    about = (
        f"A difference is a system's value less the {first} system's. Each end of its interval holds with "
        f"{percent(result.confidence or 0.95)} confidence"
    )
    if result.reached and result.guarantee != "none":
        about += ", or stops at the tolerance, which the promise says that no lead exceeds"
    return f"{about}. A contender may still be {result.sought}."


def spends_budget(comparison: Comparison) -> bool:
    return comparison.settings.get("confidence") is None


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
    aim = f"a system within {tolerance:g} of the best" if tolerance else "the best system"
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
    top, *others = sorted(met, key=lambda score: score.samples)
    about = f"{label(top.agent)} took {top.samples:,.0f} samples a run, and {_picked(comparison, top)}."
    for each in others[:1]:
        about += f" Next is {label(each.agent)}, with {each.samples:,.0f} samples and {each.pgs:.1%}."
        if each.samples - top.samples <= _STANDARD_ERRORS * (top.samples_se**2 + each.samples_se**2) ** 0.5:
            return f"Too close to call at {level}: {listed([top.agent, each.agent])}", about
    if len(comparison.results) == 1:
        return f"{label(top.agent)} on {label(comparison.problem)}", about
    return f"Fewest samples at {level}: {label(top.agent)}", about


def of_scores(comparison: Comparison) -> str:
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
    return [*notes, *comparison.notes]
