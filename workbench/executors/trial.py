"""One simulator call, and how an executor gets such calls and hands their outputs back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsenv.base.describing import quoted
from rsenv.errors import SimulatorError
from rsenv.workbench.seeding.generators import integer_seed, sequence_of


class Ticket(NamedTuple):
    """Which study asked for a trial, and in which of its rounds of calls."""

    owner: int
    round: int
    place: int


@dataclass(frozen=True)
class Trial:
    """One simulator call to make. Asking for it again gives an equal trial, with its `rng` at the start.

    Attributes:
        system: an element of `systems`.
        x: the simulator's second argument, if it takes one.
        replication: counts this system's calls from 1.
        name: the system's, if it came from `rsenv.named`.
    """

    system: Any = field(compare=False)
    x: Any = field(compare=False)
    replication: int
    arm: int = field(repr=False)
    entropy: int = field(repr=False)
    stream: tuple[int, ...] = field(repr=False)
    ticket: Ticket | None = field(default=None, repr=False)
    name: Any = field(default=None, repr=False, compare=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The call's own random numbers."""
        return np.random.default_rng(sequence_of(self.entropy, self.stream))

    @property
    def seed(self) -> int:
        """A seed in [1, 2³¹ − 1), which any language's generator takes."""
        return integer_seed(sequence_of(self.entropy, self.stream))

    @property
    def title(self) -> str:
        at = "" if self.x is None else f" at {self.x!s:.200}"
        name = quoted(self.system if self.name is None else self.name)
        return f"replication {self.replication} of system {name:.80}{at}"


class TrialSource(Protocol):
    @property
    def done(self) -> bool: ...

    def waiting(self, after: Trial | None = None) -> Iterator[Trial]:
        """The trials that have no output, in the order asked; with `after`, those asked after that one."""

    def deliver(self, trial: Trial, answer: Callable[[], Any]) -> None:
        """Take the output that `answer` gives, or raise a SimulatorError for its failure."""

    def widen(self, workers: int) -> None:
        """Plan for this many workers from now on, if that is more than before."""


class TrialFailed(Exception):
    """The message completes the sentence "replication 3 of system 'a' ..."."""


def output_of(trial: Trial, answer: Callable[[], Any], study: Any = None) -> Any:
    """What `answer` gives. Its failure becomes a SimulatorError that names the trial."""
    try:
        return answer()
    except TrialFailed as error:
        raise SimulatorError(f"{trial.title} {error}", study) from None
    except (Exception, SystemExit) as error:
        said = " ".join([str(error), *getattr(error, "__notes__", ())])
        raise SimulatorError(f"{trial.title} raised {type(error).__name__}: {said}", study) from error
