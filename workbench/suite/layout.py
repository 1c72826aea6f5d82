"""The leaderboard in words and tables, for the terminal and the page."""

from collections import defaultdict

from rsenv.envs.tracks import CONFIDENCE, SuiteTask
from rsenv.workbench.reports.outline import Outline, Section, Table
from rsenv.workbench.reports.text import counted, label, listed, percent, with_error
from rsenv.workbench.suite.scores import AgentResult, Ranking, TaskResult

_MOST_COLUMNS = 6  # of agents, side by side
_SCORE = (
    "A score is the geometric mean of an agent's samples over each task's fixed reference; less is better. "
    "It counts only the tasks on which the agent kept the promise: a selection within the tolerance of the "
    f"best in {percent(CONFIDENCE)} of runs, up to sampling error. Agents that kept it on more tasks come "
    "first. ± one standard error."
)
_LOSS_SCORE = (
    "A score is the geometric mean of an agent's mean loss over each task's fixed reference; less is better. "
    "The loss is by how much a selection's true value is under the best. Agents that played more tasks come "
    "first. ± one standard error."
)


def outline(board: Ranking, drawn: bool) -> Outline:
    """If `drawn`, with a plot of all tasks, and a plot and a table for each."""
    size = f"The {'quick ' * board.quick}suite's {board.track} track, {counted(len(board.tasks), 'task')}"
    lead, spends = f"{size}, seed {board.seed}.", board.track == "budget"
    if board.quick and not spends:
        lead += " With a tenth of the runs, it notices only a promise that is badly broken."
    sections = [Section("Leaderboard", _LOSS_SCORE if spends else _SCORE, _leaders(board))]
    against = f"{board.measure.capitalize()} against the reference"
    if drawn:
        from rsenv.workbench.suite import plots

        about = "Left is better. A hollow mark does not count in the score. Bars are one standard error."
        sections.append(Section(against, about, figure=plots.overview(board)))
        for place, task in enumerate(board.tasks):
            table, figure = _of_task(board, place), plots.of_task(board, place)
            sections.append(Section(task.title, _about(task), table, figure))
    else:
        for start in range(0, len(board.results), _MOST_COLUMNS):
            table = _ratios(board.tasks, board.results[start : start + _MOST_COLUMNS])
            sections.append(Section(against, "Figures in brackets do not count." * (not spends), table))
    notes = [note for each in board.results for note in _notes(each, ("broken", "capped", "failed"))]
    notes += [
        f"{label(each.agent)} cannot use common random numbers, and ran without them on {listed(apart, 20)}."
        for each in board.results
        if (apart := [task.task for task in each.tasks if task.separate_streams])
    ]
    misfits = [note for each in board.results for note in _notes(each, ("not played",))]
    if drawn and misfits:  # a page has its notes on top, where these would hide the leaderboard
        sections.append(Section("Tasks that were not played", " ".join(misfits)))
    return Outline(_headline(board), [lead], sections, notes if drawn else notes + misfits)


def _headline(board: Ranking) -> str:
    if (top := board.results[0]).score is None:
        return "No agent kept the promise on any task"
    return f"{label(top.agent)} scores {top.score:.2f} on {top.kept} of {counted(len(board.tasks), 'task')}"


def _leaders(board: Ranking) -> Table:
    rows = []
    for each in board.results:
        score = "–" if each.score is None else with_error(each.score, each.score_se or 0.0)
        broken = sum(task.status == "broken" for task in each.tasks)
        promises = dict.fromkeys(task.figures.guarantee for task in each.tasks if task.figures)
        rows.append((label(each.agent), score, str(each.kept), str(broken), label(", ".join(promises))))
    return Table(("agent", "score", "tasks kept", "broken", "its own claim"), rows)


def _ratios(tasks: tuple[SuiteTask, ...], agents: tuple[AgentResult, ...]) -> Table:
    def cell(result: TaskResult) -> str:
        if result.ratio is None:
            return "–"
        return f"{result.ratio:.2f}" if result.status == "kept" else f"({result.ratio:.2f})"

    rows = [(task.title, *(cell(each.tasks[at]) for each in agents)) for at, task in enumerate(tasks)]
    return Table(("task", *(label(each.agent, 24) for each in agents)), rows)


def _about(task: SuiteTask) -> str:
    about = f"{task.about[0].upper()}{task.about[1:]}."
    if task.track == "budget":
        return f"{about} Budget {task.cap:,g}; reference loss {task.reference:g}."
    return (
        f"{about} Tolerance {task.tolerance:g}; reference "
        f"{task.reference:,g} samples. PGS is the share of runs that made a good selection "
        f"before the cap of {task.cap:,g}."
    )


def _of_task(board: Ranking, place: int) -> Table:
    rows = []
    for each in board.results:
        cells = ["–", "–"]
        if (found := each.tasks[place].figures) is not None:
            mean = (found.gap, found.gap_se) if board.track == "budget" else (found.samples, found.samples_se)
            cells = [with_error(*mean), with_error(found.pgs, found.pgs_se)]
        rows.append((label(each.agent), *cells, each.tasks[place].status))
    return Table(("agent", board.measure, "PGS", "status"), rows)


def _notes(result: AgentResult, statuses: tuple[str, ...]) -> list[str]:
    name, notes, by_reason = label(result.agent), [], defaultdict(list)
    for each in (each for each in result.tasks if each.status in statuses):
        if each.status == "broken" and each.figures:
            notes.append(
                f"{name} broke the promise on {each.task}: {each.figures.pgs:.1%} of runs were good."
            )
        elif each.status == "capped":
            by_reason["gets no score on", "the cap on samples stopped too many runs"].append(each.task)
        elif each.reason:
            by_reason["failed on" if each.status == "failed" else "did not play", each.reason].append(
                each.task
            )
    return notes + [f"{name} {verb} {listed(tasks, 20)}: {why}." for (verb, why), tasks in by_reason.items()]
