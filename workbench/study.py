"""`Study`: the loop for one run, turned inside out so that the user makes the simulator calls."""

from collections.abc import Iterable, Mapping
from inspect import signature
from os import PathLike
from typing import Any, NamedTuple

from rsenv.errors import SimulatorError, UsageError, whole_number
from rsenv.naming import known_name
from rsenv.spec import Goal, Prior
from rsenv.workbench.execution.course import Course
from rsenv.workbench.execution.ledger import Entry, as_json
from rsenv.workbench.execution.record import Record, Request
from rsenv.workbench.results import Result
from rsenv.workbench.setups.base import Setup, Trial
from rsenv.workbench.setups.choice import make_setup
from rsenv.workbench.summary import summarise

_MOST_WORKERS = 100_000


class Sample(NamedTuple):
    """One finished simulator call. `output` is a number, or a list of them if it came with a gradient."""

    system: Any
    x: Any
    replication: int
    output: float | list[float]


class Study:
    """Ask for trials, run them anywhere, and tell their outputs.

    The arguments are those of `select`; `workers` is the number of trials that you can run at once.
    A study with a journal holds it until it is done or closed. In a `with` block it closes itself.
    """

    def __init__(
        self,
        systems: Iterable[Any],
        *,
        tolerance: float | None = None,
        confidence: float | None = 0.95,
        maximize: bool = True,
        budget: float | None = None,
        bounds: Any = None,
        guarantee: str = "certified",
        agent: Any = None,
        seed: int | None = None,
        workers: int = 1,
        journal: str | PathLike[str] | None = None,
        first_stage: int = 10,
        output_range: tuple[float, float] | None = None,
        prior: Prior | None = None,
        costs: Mapping[Any, float] | Iterable[float] | None = None,
        crn: bool = False,
        gradient: bool | None = None,
        data: Any = None,
        **misspelt: Any,
    ) -> None:
        refuse_misspelt(Study, misspelt)
        self._setup = make_setup(
            systems,
            maximize=maximize,
            first_stage=first_stage,
            output_range=output_range,
            prior=prior,
            costs=costs,
            crn=crn,
            bounds=bounds,
            gradient=gradient,
            data=data,
        )
        self._goal = _make_goal(tolerance, confidence, budget, workers)
        seed = None if seed is None else whole_number("seed", seed, 0)
        request = Request(self._setup, self._goal, guarantee, agent, seed)
        self._record = Record(request, journal)
        self._pass: Course | None = None
        try:
            self._advance()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Study":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        return self._course.end is not None

    def ask(self) -> list[Trial]:
        """Every trial that waits for an output. They can run at once, and be told in any order."""
        return list(self._advance().waiting())

    def tell(self, trial: Trial, output: Any) -> None:
        """Report a trial's output. A bad one raises a SimulatorError, and the trial keeps waiting."""
        self._take(trial, output)
        if self._course.can_step:
            self._advance()

    def history(self) -> list[Sample]:
        """Every output so far, in the order told."""
        systems, owners = self._setup.systems, self._setup.spec.system_of_arm.tolist()
        sources = self._course.system_of_arm if min(owners) < 0 else {}  # arms that collect data
        named = sources | {arm: systems[at] for arm, at in enumerate(owners) if at >= 0}
        return [
            Sample(named.get(arm), x, replication, output[0] if len(output) == 1 else output)
            for arm, replication, x, output in self._record.ledger
            if output
        ]

    def result(self) -> Result:
        """The answer; before the study is done, the answer so far, with `reached` false."""
        course, record = self._course, self._record
        evidence = course.evidence_so_far()
        evidence.goal, notes = self._goal, list(record.notes)
        if course.end is not None and (unused := len(record.ledger) - course.used):
            notes.append(
                f"{unused:,} results in the journal were not asked for again. They count as samples."
            )
        about = {"agent": record.agent_name, "seed": record.plan.seed, "guarantee": record.plan.agent.promise}
        return summarise(self._setup, evidence, course.end, notes, samples=record.ledger.samples, **about)

    def close(self) -> None:
        """Release the journal, if there is one."""
        self._record.close()

    @property
    def _course(self) -> Course:
        if self._pass is None:
            self._pass = self._record.replay()
        return self._pass

    def _take(self, trial: Trial, output: Any) -> None:
        if not isinstance(trial, Trial):
            raise UsageError(f"tell takes a trial that ask gave, and then its output, not {trial!r:.80}")
        course = self._course
        if not course.awaits(trial):
            raise UsageError(f"{trial.title} is not waiting: it was told already, or is another study's")
        try:
            numbers = [float(number) for number in self._setup.read(trial, output)]
        except UsageError as error:
            raise SimulatorError(f"{trial.title} {error}", self) from None
        self._pass = None  # if this is interrupted, the next use replays the ledger
        course.fill(trial, self._record.add(Entry(trial.arm, trial.replication, as_json(trial.x), numbers)))
        self._pass = course

    def _advance(self) -> Course:
        """Go on until the study is done or needs the simulator."""
        course = self._course
        while True:
            if type(self._setup).runs_here is not Setup.runs_here:
                for trial in filter(self._setup.runs_here, course.waiting()):
                    self._take(trial, self._answer_here(trial))
            if not course.can_step:
                break
            self._record.sync()
            self._pass = None  # a loop that raises cannot be continued, only replayed
            course.step()
            self._pass = course
        if course.end is not None:
            self.close()
        return course

    def _answer_here(self, trial: Trial) -> Any:
        try:
            return self._setup.answer_here(trial)
        except Exception as error:
            raise failure(self, trial, error) from error


def failure(study: Study, trial: Trial, error: BaseException) -> SimulatorError:
    return SimulatorError(f"{trial.title} raised {type(error).__name__}: {error}", study)


def refuse_misspelt(function: Any, misspelt: Mapping[str, Any]) -> None:
    for name in misspelt:
        if name in ("minimize", "minimise"):
            raise UsageError(f"unknown argument {name!r}: to find the smallest, pass maximize=False")
        known_name("argument", name, [each for each in signature(function).parameters if each != "misspelt"])


def _make_goal(tolerance: float | None, confidence: float | None, budget: float | None, workers: int) -> Goal:
    if whole_number("workers", workers, 1) > _MOST_WORKERS:
        raise UsageError(f"workers can be at most {_MOST_WORKERS:,}, not {workers:,}")
    if budget is None and (tolerance is None or tolerance == 0):
        raise UsageError(
            "give a tolerance above zero (the smallest difference that matters) or a budget: "
            "with neither, a tie would never end"
        )
    checked = Goal(0.0 if tolerance is None else tolerance, confidence, budget)
    # As plain floats, which a journal can hold.
    return Goal(
        float(checked.tolerance), confidence and float(confidence), budget and float(budget), int(workers)
    )
