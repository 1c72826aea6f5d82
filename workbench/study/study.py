"""`Study`: the loop for one run, turned inside out so that the user makes the simulator calls."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from rsenv.base.describing import quoted
from rsenv.base.json_values import json_value
from rsenv.core import Best, Prior, Question
from rsenv.errors import SimulatorError, SolverError, UsageError, true_or_false, whole_number
from rsenv.questions.limits import Limit
from rsenv.workbench.executors.trial import Trial, output_of
from rsenv.workbench.results import Result
from rsenv.workbench.study.arguments import make_adapter, make_goal, pose, refuse_misspelt
from rsenv.workbench.study.forecast import samples_left
from rsenv.workbench.study.journal import Journal
from rsenv.workbench.study.log import Entry
from rsenv.workbench.study.rounds import Rounds
from rsenv.workbench.study.storage import Storage
from rsenv.workbench.study.stored import Request, StoredStudy
from rsenv.workbench.study.summary import summarise


class Sample(NamedTuple):
    """One finished call. `output` is a number, a list if it came with a gradient, or a dict of several."""

    system: Any
    x: Any
    replication: int
    output: float | list[float] | dict[str, float]


class Study:
    """Ask for trials, run them anywhere, and tell their outputs.

    The arguments are those of `select`; `workers` is the number of trials that you can run at once.
    A study with a journal holds it until it is done or closed. In a `with` block it closes itself.

    Example:
        >>> study = rsenv.Study([0, 3], tolerance=0.5, seed=0)
        >>> while not study.done:
        ...     for trial in study.ask():
        ...         study.tell(trial, trial.rng.normal(trial.system))
        >>> study.result().best, len(study.history()) == study.result().samples
        (3, True)
    """

    def __init__(
        self,
        systems: Iterable[Any],
        *,
        tolerance: float | str | None = None,
        output: str | None = None,
        subject_to: Iterable[Limit] | None = None,
        baseline: Any = None,
        top: int | None = None,
        confidence: float | None = 0.95,
        maximize: bool = True,
        budget: float | None = None,
        bounds: Any = None,
        guarantee: str = "certified",
        agent: Any = None,
        seed: int | None = None,
        workers: int = 1,
        journal: str | PathLike[str] | Storage | None = None,
        first_stage: int = 10,
        output_range: tuple[float, float] | None = None,
        prior: Prior | None = None,
        costs: Mapping[Any, float] | Iterable[float] | None = None,
        crn: bool | None = None,
        gradient: bool | None = None,
        integer: Any = False,
        solver: Callable[..., Any] | None = None,
        data: Any = None,
        question: Question = Best(),
        **misspelt: Any,
    ) -> None:
        refuse_misspelt(Study, misspelt)
        self._adapter = make_adapter(
            systems,
            maximize,
            first_stage,
            output_range,
            prior,
            costs,
            bounds,
            gradient,
            integer,
            solver,
            data,
        )
        asked = pose(self._adapter, output, tolerance, subject_to, baseline, top, question)
        self._goal = make_goal(*asked, confidence, budget, workers)
        seed = None if seed is None else whole_number("seed", seed, 0)
        crn = None if crn is None else true_or_false("crn", crn)
        journal = Storage() if journal is None else journal
        self._storage = journal if isinstance(journal, Storage) else Journal(journal)
        self._current: Rounds | None = None
        try:
            request = Request(self._adapter, self._goal, guarantee, agent, seed, crn)
            self._stored = StoredStudy(request, self._storage)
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
        """Whether the promise is reached or the budget spent, so that no trial waits."""
        return self._rounds.end is not None

    def ask(self) -> list[Trial]:
        """Every trial that waits for an output. They can run at once, and be told in any order."""
        return list(self._advance().waiting())

    def tell(self, trial: Trial, output: Any) -> None:
        """Report a trial's output. A bad one raises a SimulatorError, and the trial keeps waiting."""
        self._take(trial, output)
        if self._rounds.can_step:
            self._advance()

    def history(self) -> list[Sample]:
        """Every output so far, in the order told."""
        return [
            Sample(self._adapter.names[arm], x, replication, named or (output if output[1:] else output[0]))
            for arm, replication, x, output, named in self._stored.log
            if output
        ]

    def result(self) -> Result:
        """The answer; before the study is done, the answer so far, with `reached` false."""
        rounds, stored = self._rounds, self._stored
        evidence = rounds.evidence_so_far()
        evidence.goal, notes, design = self._goal, list(stored.notes), stored.design
        if rounds.end is not None and (unused := len(stored.log) - rounds.used):
            notes.append(
                f"{unused:,} results in the journal were not asked for again. They count as samples."
            )
        about = {"agent": stored.agent_name, "seed": design.seed, "guarantee": design.agent.promise}
        return summarise(self._adapter, evidence, rounds.end, notes, stored.log, **about)

    def close(self) -> None:
        """Release the journal, if there is one."""
        self._storage.close()
        if hasattr(self, "_stored"):
            self._stored.close()

    # For an executor, to which a study is a TrialSource.

    @property
    def samples(self) -> int:
        return self._stored.log.samples

    @property
    def example(self) -> Any:
        return self._adapter.systems[0]

    @property
    def most_samples(self) -> int | None:
        budget = self._goal.budget
        return int(budget) if budget is not None and (self._adapter.spec.prices == 1).all() else None

    @property
    def samples_left(self) -> int | None:
        """A rough forecast, if one can be made."""
        rounds = self._rounds
        if (later := samples_left(self._stored.design.agent, rounds.evidence)) is None:
            return None
        return later + max(int(rounds.evidence.samples[0]) - self.samples, 0)

    def waiting(self, after: Trial | None = None) -> Iterator[Trial]:
        return self._rounds.waiting(None if after is None else after.ticket)

    def deliver(self, trial: Trial, answer: Callable[[], Any]) -> None:
        try:
            self.tell(trial, output_of(trial, answer, self))
        except SimulatorError as error:
            if trial.replication == 1 or not self.samples:
                error.args = (f"{error}{self._adapter.systems.hint}",)
            raise

    def widen(self, workers: int) -> None:
        self._stored.widen(self._rounds, workers)

    @contextmanager
    def _solver_failures(self) -> Iterator[None]:
        try:
            yield
        except SolverError as error:
            name = self._adapter.systems.names[error.system]
            raise SimulatorError(
                f"the solver, on system {quoted(name):.80}, {error}", self
            ) from error.__cause__

    @property
    def _rounds(self) -> Rounds:
        if self._current is None:
            with self._solver_failures():
                self._current = self._stored.replay()
        return self._current

    def _take(self, trial: Trial, output: Any) -> None:
        if not isinstance(trial, Trial):
            raise UsageError(f"tell takes a trial that ask gave, and then its output, not {trial!r:.80}")
        rounds = self._rounds
        if not rounds.awaits(trial):
            raise UsageError(f"{trial.title} is not waiting: it was told already, or is another study's")
        try:
            numbers, named = self._adapter.take(trial, output)
        except UsageError as error:
            raise SimulatorError(f"{trial.title} {error}", self) from None
        x = None if trial.x is None else json_value(trial.x, identity=True)
        self._current = None  # if this is interrupted, the next use replays the log
        rounds.fill(trial, self._stored.add(Entry(trial.arm, trial.replication, x, numbers, named)))
        self._current = rounds

    def _advance(self) -> Rounds:
        """Go on until the study is done or needs the simulator."""
        rounds, adapter = self._rounds, self._adapter
        while True:
            for trial in filter(adapter.runs_here, rounds.waiting()) if adapter.answers_some else ():
                self._take(trial, output_of(trial, partial(adapter.answer_here, trial), self))
            if not rounds.can_step:
                break
            self._storage.sync()
            self._current = None  # a loop that raises cannot be continued, only replayed
            with self._solver_failures():
                rounds.step()
            self._current = rounds
        if rounds.end is not None:
            self.close()
        return rounds
