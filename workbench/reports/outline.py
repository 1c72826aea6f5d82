"""What is said of a result, apart from how it is laid out: terminal, page and notebook share it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from rsenv.workbench.reports import answers, wording
from rsenv.workbench.reports.curves import curves, efficient, samples_at
from rsenv.workbench.reports.fields import Advice, Comparison, Estimate, Result, Score, SystemSummary
from rsenv.workbench.reports.naming import name_columns, short_labels
from rsenv.workbench.reports.text import label, listed, percent, rounded, shown, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Reportable: TypeAlias = Advice | Comparison | Result
_FIGURES = {"exact", "unknown"}  # words that stand among numbers


@dataclass(frozen=True)
class Table:
    """Cells of plain text. Where room is short, the last `optional` columns are left out, last first.

    If `foremost` is given, only so many rows are shown at once.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    optional: int = 0
    foremost: int | None = None

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold figures, and so are aligned to the right. The first names the row."""
        return [
            column > 0
            and not any(it[:1].isalpha() for it in {str(row[column]) for row in self.rows} - _FIGURES)
            for column in range(len(self.header))
        ]


@dataclass(frozen=True)
class Section:
    """A titled part: a figure, a table, and a paragraph under them; any may be missing."""

    title: str
    text: str = ""
    table: Table | None = None
    figure: "Figure | None" = None


@dataclass(frozen=True)
class Outline:
    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    notes: Sequence[str] = ()
    preface: str = ""  # what must be read before the title
    heading: str = ""  # the user's own, above it all


def outline(result: Reportable) -> Outline:
    if isinstance(result, Comparison):
        sections = [_agents(result), *_frontier(result)]
        return Outline(*wording.of_comparison(result), sections, wording.caveats(result))
    details, reading = ([], result.reading) if isinstance(result, Advice) else (_details(result), "")
    sections = [_systems(result), *_next_runs(result), *_other_outputs(result), *details]
    return Outline(*answers.of_selection(result), sections, answers.caveats(result), reading)


def _table(
    result: Advice | Result, systems: list[SystemSummary], columns: dict[str, list[str]], optional: int
) -> Table:
    names = _name_columns(result, systems)
    rows = zip(*names.values(), *columns.values(), strict=True)
    return Table([*names, *columns], list(rows), optional, len(answers.foremost(result)))


def _name_columns(result: Advice | Result, systems: list[SystemSummary]) -> dict[str, list[str]]:
    """A table's names are its factors' levels, joined."""
    if not (isinstance(result, Advice) and (factors := result.factors)):
        return name_columns([each.name for each in systems])
    places = {each.name: at for at, each in enumerate(result.systems)}
    columns = zip(
        factors.names, factors.levels, factors.index[[places[it.name] for it in systems]].T, strict=True
    )
    return {label(name, 30): [shown(levels[at]) for at in index] for name, levels, index in columns}


def _listed(result: Advice | Result) -> list[SystemSummary]:
    return list({id(each): each for each in (*answers.foremost(result), *answers.ranked(result))}.values())


def _systems(result: Advice | Result) -> Section:
    systems = _listed(result)
    means = [each.mean for each in systems if each.count] or [0.0]
    scale = _narrowest(each.interval for each in systems) or (max(means) - min(means)) / 100
    fine = _narrowest(each.difference_interval for each in systems) or scale
    columns = dict[str, list[str]]()
    if any(each.x is not None for each in systems):
        columns["x"] = ["" if each.x is None else shown(each.x) for each in systems]
    columns["mean"] = [rounded(each.mean, min(scale * 0.1, fine) or fine) for each in systems]
    if result.factors:
        columns["mean"] = [
            f"{'*' * (not it.count)}{cell}" for it, cell in zip(systems, columns["mean"], strict=True)
        ]
    if (against := answers.reference(result)) is not None:
        columns["difference"] = [rounded(it.difference, fine) * (it is not against) for it in systems]
        columns["its interval"] = [
            _span(it.difference_interval, fine) * (it is not against) for it in systems
        ]
    if isinstance(result, Advice) and not result.reached:
        columns["run next"] = [f"{result.next.get(each.name, 0):,}" for each in systems]
    columns["standing"] = [each.standing for each in systems]
    columns["samples"] = [f"{each.count:,}" for each in systems]
    columns["interval of the mean"] = [_span(each.interval, scale) for each in systems]
    table, counts = _table(result, systems, columns, optional=2), Counter(each.standing for each in systems)
    tally = listed(
        [f"{count:,} {word}{'s' * (word == 'contender' and count > 1)}" for word, count in counts.items()]
    )
    return Section(
        "Systems" if result.output is None else f"Systems by {answers.quantity(result)}",
        f"Of {len(systems):,} systems: {tally}. " * (table.foremost != len(systems))
        + answers.of_differences(result),
        table,
    )


def _next_runs(result: Advice | Result) -> list[Section]:
    """If some are of systems that are not among the foremost."""
    wanted = (
        {name: count for name, count in result.next.items() if count} if isinstance(result, Advice) else {}
    )
    if not wanted or wanted.keys() <= {each.name for each in answers.foremost(result)}:
        return []
    columns = _name_columns(result, [it for it in result.systems if it.name in wanted]) | {
        "run next": [f"{count:,}" for count in wanted.values()]
    }
    return [
        Section(
            "What to run next",
            table=Table(list(columns), list(zip(*columns.values(), strict=True)), foremost=40),
        )
    ]


def _other_outputs(result: Advice | Result) -> list[Section]:
    """Those that have a limit come first."""
    systems, limits = _listed(result), result.subject_to
    if not (names := list(dict.fromkeys([*(each.output for each in limits), *systems[0].outputs]))):
        return []

    def cell(estimate: Estimate) -> str:
        radius = (estimate.interval[1] - estimate.interval[0]) / 2
        return with_error(estimate.mean, radius) if 0 < radius < math.inf else rounded(estimate.mean, 0)

    columns = {
        " ".join([short, *(f"({it.in_words})" for it in limits if it.output == name)]): [
            cell(each.outputs[name]) for each in systems
        ]
        for name, short in zip(names, short_labels(names)[1], strict=True)
    }
    table = _table(result, systems, columns, optional=len(names) - 1)
    return [
        Section(
            "Constraints and other outputs" if limits else "Other outputs", answers.of_others(result), table
        )
    ]


def _narrowest(intervals: Iterable[tuple[float, float]]) -> float:
    return min(((high - low) / 2 for low, high in intervals if 0 < high - low < math.inf), default=0.0)


def _span(interval: tuple[float, float], scale: float) -> str:
    (low, high), (is_low, is_high) = (rounded(end, scale) for end in interval), map(math.isfinite, interval)
    if is_low and is_high:
        return "exact" if interval[0] == interval[1] else f"{low} to {high}"
    return f"{low} or more" if is_low else f"{high} or less" if is_high else "unknown"


def _details(result: Result) -> list[Section]:
    rows = [(name.replace("_", " "), shown(value)) for name, value in result.details.items()]
    return [Section("Details", table=Table(("detail", "value"), rows))] if rows else []


def _agents(comparison: Comparison) -> Section:
    scores, tolerant = comparison.results, bool(comparison.settings.get("tolerance"))
    columns = {"agent": [label(score.agent) for score in scores]}
    columns["PCS"] = [with_error(score.pcs, score.pcs_se) for score in scores]
    if tolerant:
        columns["PGS"] = [with_error(score.pgs, score.pgs_se) for score in scores]
    columns["samples"] = [with_error(score.samples, score.samples_se) for score in scores]
    if comparison.bound:
        columns["over bound"] = [f"{score.samples / comparison.bound:,.2f}" for score in scores]
    columns["gap"] = [with_error(score.gap, score.gap_se) for score in scores]
    columns["seconds"] = [f"{score.seconds:,.1f}" for score in scores]
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), optional=2)
    return Section("Agents", wording.of_scores(comparison), table)


def _frontier(comparison: Comparison) -> list[Section]:
    if not comparison.frontier:
        return []
    by_agent, measure = curves(comparison), wording.measure(comparison)
    if wording.spends_budget(comparison):
        return [Section(f"{measure} against budget", table=_by_budget(by_agent))]
    rows = []
    for agent, points in by_agent.items():
        for point in efficient(points):
            setting = ", ".join(f"{name} {value:.4g}" for name, value in point.setting.items())
            figures = with_error(point.pgs, point.pgs_se), with_error(point.samples, point.samples_se)
            rows.append((label(agent), *figures, setting))
    table = Table(("agent", measure, "samples", "setting"), rows)
    about = "Each agent's efficient points: no other setting, or mix of two, did better for the samples."
    return [*_at_equal_accuracy(comparison), Section("Frontier", about, table)]


def _by_budget(by_agent: dict[str, list[Score]]) -> Table:
    cells = {
        (agent, point.setting["budget"]): with_error(point.pgs, point.pgs_se)
        for agent, points in by_agent.items()
        for point in points
    }
    rows = [(label(agent), f"{budget:,g}", cell) for (agent, budget), cell in cells.items()]
    if len(by_agent) > 4:  # more would not fit side by side
        return Table(("agent", "budget", "achieved"), rows)
    budgets = sorted({budget for _, budget in cells})
    return Table(
        ("budget", *map(label, by_agent)),
        [(f"{budget:,g}", *(cells.get((agent, budget), "–") for agent in by_agent)) for budget in budgets],
    )


def _at_equal_accuracy(comparison: Comparison) -> list[Section]:
    levels = sorted({0.9, 0.95, 0.98, 0.99, comparison.settings["confidence"]})
    columns = {level: samples_at(comparison, level) for level in levels}
    columns = {level: column for level, column in columns.items() if any(column.values())}
    if not columns:
        return []
    rows = [
        (label(agent), *("–" if each[agent] is None else f"{each[agent]:,.0f}" for each in columns.values()))
        for agent in curves(comparison)
    ]
    about = "Interpolated between each agent's efficient points."
    if gaps := [row[0] for row in rows if "–" in row[1:]]:
        about += f" A dash marks a level outside the range that was measured for {listed(gaps)}."
    table = Table(("agent", *map(percent, columns)), rows)
    return [Section(f"Samples at equal achieved {wording.measure(comparison)}", about, table)]
