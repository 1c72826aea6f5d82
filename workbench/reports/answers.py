"""The answer of a study or of a table, and its promise, in plain words."""

import math
from collections.abc import Iterable

from rsenv.workbench.reports.fields import Advice, Result, SystemSummary
from rsenv.workbench.reports.text import counted, label, listed, percent, rounded, shown

_MOST_NAMED = 5
_MOST_SHOWN, _FEW = 20, 10  # of more systems than the first, only the second are shown at once
_RANKS = {"selected": 0, "leader": 0, "contender": 1, "ruled out": 2, "infeasible": 3}


def is_final(result: Advice | Result) -> bool:
    """Whether the leader is the answer: the promise was reached, or there was only a budget to spend."""
    return result.reached or result.confidence is None


def ranked(result: Advice | Result) -> list[SystemSummary]:
    """The answer, then its contenders, then the rest, each in order of merit."""
    return _in_order(result, result.systems)


def foremost(result: Advice | Result) -> list[SystemSummary]:
    """The systems that matter most, in order. The one that differences are taken from is among them."""
    order, against = ranked(result), reference(result)
    few = order[: max(_FEW, min(result.top + 3, _MOST_SHOWN))] if len(order) > _MOST_SHOWN else order
    return few if against is None or any(each is against for each in few) else [*few[:-1], against]


def _chosen(result: Advice | Result) -> list[SystemSummary]:
    """The answer's systems, best first."""
    return _in_order(result, [each for each in result.systems if not _RANKS[each.standing]])


def _in_order(result: Advice | Result, systems: Iterable[SystemSummary]) -> list[SystemSummary]:
    sign = -1 if result.maximize else 1

    def place(each: SystemSummary) -> tuple[int, float]:
        # Pairs rank the answer's own systems better than their means do.
        merit = (
            each.difference if not _RANKS[each.standing] and not math.isnan(each.difference) else each.mean
        )
        return _RANKS[each.standing], math.inf if math.isnan(merit) else sign * merit

    return sorted(systems, key=place)


def reference(result: Advice | Result) -> SystemSummary | None:
    """The system that differences are taken from."""
    if result.baseline is not None:
        return min(
            result.systems, key=lambda it: (it.difference_interval != (0, 0), it.name is not result.baseline)
        )
    return _chosen(result)[-1] if len(result.selected) == result.top else None


def quantity(result: Advice | Result) -> str:
    """As in "mean cost (euros)"."""
    return f"mean {label(result.output or 'output', 40)}{f' ({label(result.unit, 20)})' * bool(result.unit)}"


def _amount(result: Advice | Result, number: str) -> str:
    return f"{number} {label(result.unit, 20)}".strip()


def _keeps_baseline(result: Advice | Result) -> bool:
    return result.baseline is not None and bool(result.selected) and reference(result) is _chosen(result)[0]


def of_selection(result: Advice | Result) -> tuple[str, list[str]]:
    """A headline, and the paragraphs under it."""
    then = _next_round(result) if isinstance(result, Advice) and any(result.next.values()) else ""
    return _headline(result), list(filter(None, [_figures(result), _promise(result), then]))


def caveats(result: Advice | Result) -> list[str]:
    goal = "larger" if result.maximize else "smaller"
    facts = f"From {counted(result.samples, 'sample')} of {len(result.systems):,} systems; {goal} is better"
    if isinstance(result, Advice):
        facts += "; rows are paired." if result.paired else "."
    else:
        facts += f". Agent {label(result.agent)}, seed {result.seed}."
    return list(dict.fromkeys(filter(None, [*result.notes, result.assumes, facts])))


def _headline(result: Advice | Result) -> str:
    chosen, is_advice = _chosen(result), isinstance(result, Advice)
    names = [
        _called(it.name)
        + ("" if it.x is None else f" at {'x = ' * (not isinstance(it.x, dict))}{shown(it.x)}")
        for it in chosen
    ]
    name = names[0] if len(names) == 1 else listed(names, _MOST_NAMED)
    if not is_final(result):
        so_far = f"{name} lead{'s' * (len(names) == 1)}" if names else "no system meets the constraints"
        return f"{'Keep going' if is_advice else 'Not settled'}: {so_far} so far"
    if not names:
        said = "no system meets the constraints"
    elif result.baseline is None:
        said = f"select {name}" if is_advice else f"selected: {name}"
    elif _keeps_baseline(result):
        said = f"keep the baseline, {name}"
    else:
        said = f"switch from {_called(result.baseline, 60)} to {name}"
    return f"You can stop: {said}" if is_advice else said[0].upper() + said[1:]


def _figures(result: Advice | Result) -> str:
    """The answer's mean, and what it gains on the baseline or else on the next system."""
    if len(result.selected) != 1 or math.isnan((best := _chosen(result)[0]).mean):
        return ""
    mean = _amount(result, _about(best.mean, best.interval))
    owner = "Its" if is_final(result) else "The leader's"
    said = f"{owner} mean {label(result.output or 'output', 40)} is {mean}"
    if (against := reference(result)) is not best:
        gain, interval, whose = best.difference, best.difference_interval, "the baseline's"
    elif rivals := [
        it for it in ranked(result)[1:] if it.standing != "infeasible" and not math.isnan(it.mean)
    ]:
        against = (max if result.maximize else min)(rivals, key=lambda each: each.mean)
        gain, interval = -against.difference, against.difference_interval
        whose = f"that of the runner-up ({label(against.name, 80)})"
    else:
        return f"{said}."
    if not gain or math.isnan(gain):
        return f"{said}{f', the same as {whose}' * (not gain)}."
    change = f"{'about ' * (interval[0] < interval[1])}{_amount(result, _about(abs(gain), interval))}"
    return f"{said}, {change} {'more' if gain > 0 else 'less'} than {whose}."


def _about(value: float, interval: tuple[float, float]) -> str:
    radius = (interval[1] - interval[0]) / 2
    return rounded(value, min(radius, abs(value) or radius))


def _called(name: object, longest: int = 120) -> str:
    """In a sentence, a bare number would not read as a name."""
    text = label(name, longest)
    return f"system {text}" if text.lstrip("-").replace(".", "", 1).isdigit() else text


def _claim(result: Advice | Result) -> str:
    """What is true of a good answer."""
    if not result.selected:
        return "every system breaks a constraint"
    share = result.relative_tolerance
    tolerance = percent(share) if share else _amount(result, f"{result.tolerance:g}")
    is_exact, feasible = not (share or result.tolerance), " that meets them" * bool(result.subject_to)
    best = f"the best system{feasible}" if feasible else result.sought
    claim = f"is {best}" if is_exact else f"is within {tolerance} of {best}"
    limits = listed([f"{it.output} {it.in_words}, give or take {it.tolerance:g}" for it in result.subject_to])
    if result.top > 1:
        claim = f"no other system{feasible} beats any of them{f' by more than {tolerance}' * (not is_exact)}"
        if len(result.selected) < result.top:
            claim = "no other system does"
        return f"they meet the constraints ({limits}), and {claim}" if limits else claim
    if result.baseline is not None and not _keeps_baseline(result):
        against = reference(result)
        is_out = against is not None and against.standing == "infeasible"
        claim += ", while the baseline breaks them" if is_out else ", and is better than the baseline"
    return f"it meets the constraints ({limits}), and {claim}" if limits else f"it {claim}"


def _promise(result: Advice | Result) -> str:
    if result.confidence is None:
        looked = "It looked best" if len(result.selected) == 1 else "So it looked"
        return f"{looked} when the budget was spent. A fixed budget promises nothing."
    level, claim = percent(result.confidence), _claim(result)
    if not result.reached:
        rivals = len(result.contenders) - len(result.selected)
        place = "belong in the answer" if result.top > 1 or result.subject_to else f"be {result.sought}"
        others = f" {counted(rivals, 'other system')} may still {place}." if rivals > 0 else ""
        if any(note.startswith(("No promise", "The promise is with")) for note in result.notes):
            return "No promise is made, for the reason that is given in the notes below."
        return f"The samples do not yet show, with {level} confidence, that {claim}.{others}"
    is_plain = result.top == 1 and result.baseline is None and not result.subject_to
    finalists = result.details.get("finalists", 0) if isinstance(result, Result) else 0
    zone = (
        "it is the best, provided the best leads all others by at least the procedure's zone, which is "
        "usually the tolerance"
    )
    return {
        "certified": f"With {level} confidence {claim} (certified).",
        "screened": f"A model of the outputs picked {finalists:,} finalists, and that part has no proof. "
        f"Among them, on fresh replications, with {level} confidence {claim} (screened).",
        "posterior": f"Given these samples, {claim} with probability at least {level} (posterior).",
        "average": f"Over problems drawn from the stated prior, {level} of selections made this way "
        f"are {claim.removeprefix('it is ')} (average). That says less about any one problem.",
        "indifference-zone": f"With {level} confidence "
        + (zone if is_plain else f"{claim}, provided that no system is just within a tolerance")
        + " (indifference-zone).",
        "plug-in": f"By bounds whose constants are estimated, {claim} with about {level} confidence; "
        "that has no proof (plug-in).",
        "unproved": f"By a threshold that is usual but has no proof, {claim} with about {level} "
        "confidence (unproved).",
        "none": "The agent stopped by its own rule, which promises nothing.",
    }.get(
        result.guarantee,
        f"By the procedure's own rule, {claim} with {level} confidence ({label(result.guarantee)}).",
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
    if any(each.x is not None for each in result.systems):
        return "The intervals on the means are estimates of the search, and no part of any certificate."
    return (
        f"The intervals on the means hold all together with {percent(result.confidence or 0.95)} confidence. "
        "They can overlap even where a difference is clear, since differences are measured more sharply."
    )


def reference_in_words(result: Advice | Result) -> str:
    if result.baseline is not None:
        return "the baseline"
    return f"the {'last ' * (result.top > 1)}{'selected' if is_final(result) else 'leading'} system"


def of_differences(result: Advice | Result) -> str:
    tried = sum(each.count > 0 for each in result.systems)
    modelled = (
        f"The means come from one model over the factors, fitted to the {tried:,} systems that were tried. "
        "A star marks a pure prediction. "
    ) * bool(result.factors)
    if reference(result) is None:
        return modelled.strip()
    about = (
        f"{modelled}A difference is a system's value less {reference_in_words(result)}'s. Each end of its "
        f"interval holds with {percent(result.confidence or 0.95)} confidence"
    )
    if result.reached and result.guarantee != "none":
        about += ", or stops at the limit that the promise sets"
    if not any(each.standing == "contender" for each in result.systems):
        return f"{about}."
    return f"{about}. A contender may still be {'among ' * (result.top > 1)}{result.sought}."


def of_others(result: Advice | Result) -> str:
    about = (
        f"Means, with ordinary {percent(result.confidence or 0.95)} intervals that each hold by themselves."
    )
    if result.factors:
        about += " Those of an output that has a limit come from its own model over the factors"
        about += ", except for the finalists." if result.guarantee == "screened" else "."
    if any(each.x is not None for each in result.systems):
        about += " They are over the quarter of a system's calls that were nearest to its decision."
    return about
