"""The messages of the loop: an agent's allocation, the simulator calls it becomes, and their outputs."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.base.compiling import compiled

_MOST_CALLS_AT_ONCE = 1 << 20  # bounds the memory


@dataclass
class Allocation(Batch):
    """An agent's answer for B runs.

    Attributes:
        counts: (B, arms) the calls for each arm next. Ignored in runs that stop.
        stop: (B,) the agent is finished, and its promise is reached.
        choice: (B,) the system to select if the run ends now; None means the leader.
        detail: instructions that only one sampler understands, such as a step size.
    """

    counts: Array
    stop: Array | None = None
    choice: Array | None = None
    detail: Any = None


@dataclass
class Calls:
    """N simulator calls, none of which depends on another's output.

    Attributes:
        run: (N,) the run that each is for.
        arm: (N,) its arm; for plain systems, the system. An arm's calls are in replication order.
        x: (N, D) the simulator's argument, if it takes one: a decision, or an estimate of the inputs.
        stream: (N,) if given, calls of one run with the same number share their random numbers.
        luck: (N,) if given, 64-bit seeds for the numbers that a call shares with no other.
    """

    run: Array
    arm: Array
    x: Array | None = None
    stream: Array | None = None
    luck: Array | None = None


@dataclass
class Outputs:
    """What N calls gave.

    Attributes:
        value: (N,) the outputs; larger is better.
        gradient: (N, D) their gradients, where the simulator gives them.
        observation: (N,) flat arrays: the raw data behind each output, for a user's solver.
        others: (N,) the outputs of each name in `Spec.outputs`.
    """

    value: Array
    gradient: Array | None = None
    observation: Array | None = None
    others: dict[str, Array] | None = None


# Work in progress: it yields the calls it needs and is sent their outputs.
Work: TypeAlias = Generator[Calls, Outputs, Any]


def calls_for(counts: Array) -> Iterator[Calls]:
    """One call for each unit of `counts` (B, arms), in pieces of bounded size."""
    left, start = int(counts.sum()), np.zeros(2, dtype=np.int64)
    while left:
        size = min(left, _MOST_CALLS_AT_ONCE)
        yield Calls(*_spell_out(counts, start, size))
        left -= size


@compiled
def _spell_out(counts: Array, start: Array, size: int) -> tuple[Array, Array]:
    """The next `size` calls. `start` holds the run and the calls of it already made, and is moved on."""
    runs, arms = np.empty(size, np.int64), np.empty(size, np.int64)
    made, skip = 0, start[1]
    for run in range(start[0], counts.shape[0]):
        seen = 0
        for arm in range(counts.shape[1]):
            passed = min(max(skip - seen, 0), counts[run, arm])
            seen += passed
            for _ in range(counts[run, arm] - passed):
                if made == size:
                    start[0], start[1] = run, seen
                    return runs, arms
                runs[made], arms[made] = run, arm
                made += 1
                seen += 1
        skip = 0
    return runs, arms
