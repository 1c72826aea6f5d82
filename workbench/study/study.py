"""`Study`: the loop for one run, turned inside out so that the user makes the simulator calls."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self

from rsenv.base.describing import quoted
from rsenv.errors import SimulatorError, SolverError, UsageError, true_or_false, whole_number
from rsenv.rules import RULES
from rsenv.workbench.assembly import rule_for
from rsenv.workbench.executors.dispatch import TrialExecutor
from rsenv.workbench.executors.trial import Trial, output_of
from rsenv.workbench.results import Result
from rsenv.workbench.study.arguments import Arguments, make_adapter, make_goal, pose, refuse_misspelt, taking
from rsenv.workbench.study.forecast import samples_left
from rsenv.workbench.study.journal import Journal
from rsenv.workbench.study.rounds import Rounds
from rsenv.workbench.study.stored import Request, StoredStudy
from rsenv.workbench.study.summary import judge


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

    @taking(Arguments, but="progress")
    def __init__(self, systems: Iterable[Any], **arguments: Any) -> None:
        refuse_misspelt(Study, arguments)
        self._open(Arguments(systems, **arguments), None)

    @classmethod
    def of(cls, given: Arguments, simulate: Any) -> Self:
        """For `select`, which knows the simulator."""
        (study := cls.__new__(cls))._open(given, simulate)
        return study

    def _open(self, given: Arguments, simulate: Any) -> None:
        self._adapter = make_adapter(given)
        terms = given.output, given.tolerance, given.subject_to, given.baseline, given.top, given.question
        self._goal = make_goal(*pose(self._adapter, *terms), given)
        rule = rule_for(given.guarantee or str(given.guarantee))  # None is no promise here
        guarantee = str(given.guarantee) if rule is None else rule.promise
        seed = None if given.seed is None else whole_number("seed", given.seed, 0)
        crn = None if given.crn is None else true_or_false("crn", given.crn)
        reuse = given.reuse._stored.history() if isinstance(given.reuse, Study) else given.reuse
        self._journal = None if given.journal is None else Journal(given.journal)
        self._current: Rounds | None = None
        try:
            request = Request(
                self._adapter,
                self._goal,
                guarantee,
                given.agent,
                seed,
                crn,
                reuse,
                simulate,
                given.surface,
                given.finalists,
                None if rule is RULES.get(guarantee) else rule,
            )
            with self._solver_failures():
                self._stored: StoredStudy = StoredStudy(request, self._journal)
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
        return self._stored.verdict is not None or self._rounds.end is not None

    def ask(self) -> list[Trial]:
        """Every trial that waits for an output. They can run at once, and be told in any order."""
        self._advance()
        return list(self.waiting())

    def tell(self, trial: Trial, output: Any) -> None:
        """Report a trial's output. A bad one raises a SimulatorError, and the trial keeps waiting."""
        self._take(trial, output)
        if self._rounds.can_step:
            self._advance()

    def history(self) -> list[Sample]:
        """Every output so far, in the order told."""
        return [
            Sample(
                self._adapter.names[arm],
                None if x == {} else x,
                replication,
                named or (output if output[1:] else output[0]),
            )
            for arm, replication, x, output, named, _ in self._stored.log
            if output
        ]

    def result(self) -> Result:
        """The answer; before the study is done, the answer so far, with `reached` false."""
        return self._stored.result(self._stored.verdict or judge(self._rounds, self._goal, self._stored.log))

    def close(self) -> None:
        """Release the journal, if there is one."""
        if self._journal:
            self._journal.close()
        if hasattr(self, "_stored"):
            self._stored.close()

    # For an executor, to which a study is a TrialSource.

    @property
    def samples(self) -> int:
        return self._stored.log.samples

    def executor(self, workers: int | Executor) -> TrialExecutor:
        """For the study's simulator. What it notices of the calls can withhold the promise."""
        adapter = self._adapter
        systems = adapter.names[: int((adapter.spec.system_of_arm >= 0).sum())]
        executor = TrialExecutor(self._stored.simulate, adapter.takes_x, systems, workers)
        self._stored.remarks = executor.remarks
        return executor

    @property
    def most_samples(self) -> int | None:
        budget = self._goal.budget
        return int(budget) if budget is not None and (self._adapter.spec.prices == 1).all() else None

    @property
    def samples_left(self) -> int | None:
        """A rough forecast, if one can be made."""
        if self.done:
            return 0
        rounds = self._rounds
        if (later := samples_left(self._stored.design.agent, rounds.evidence)) is None:
            return None
        return later + max(int(rounds.evidence.samples[0]) - self.samples, 0)

    def waiting(self, after: Trial | None = None) -> Iterator[Trial]:
        return (
            iter(())
            if self._stored.verdict
            else self._rounds.waiting(None if after is None else after.ticket)
        )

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
        if self._stored.verdict or not (rounds := self._rounds).awaits(trial):
            raise UsageError(f"{trial.title} is not waiting: it was told already, or is another study's")
        try:
            numbers, named = self._adapter.take(trial, output)
        except UsageError as error:
            raise SimulatorError(f"{trial.title} {error}", self) from None
        self._current = None  # if this is interrupted, the next use replays the log
        rounds.fill(trial, self._stored.add(rounds.entry(trial, numbers, named)))
        self._current = rounds

    def _advance(self) -> None:
        """Go on until the study is done or needs the simulator."""
        adapter = self._adapter
        while self._stored.verdict is None:
            rounds = self._rounds
            for trial in filter(adapter.runs_here, rounds.waiting()) if adapter.answers_some else ():
                self._take(trial, output_of(trial, partial(adapter.answer_here, trial), self))
            if rounds.end is not None:
                self._stored.conclude(rounds)
            elif not rounds.can_step:
                return
            else:
                self._step(rounds)
        self.close()

    def _step(self, rounds: Rounds) -> None:
        if self._journal:
            self._journal.sync()
        self._current = None  # a loop that raises cannot be continued, only replayed
        with self._solver_failures():
            rounds.step()
        self._current = rounds
