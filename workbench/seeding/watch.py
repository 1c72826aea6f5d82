"""Noticing a model whose replications repeat, or cannot be repeated."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rsenv.workbench.executors.trial import Trial, TrialFailed
from rsenv.workbench.reports.text import listed

_STREAMS, _ARMS = 5, 20  # the calls on so many first streams are traced, of so many systems
_REMEDY = (
    "Give the simulator a last argument `seed: int`, and pass that on in place of any fixed seed. For "
    "salabim that is Environment(random_seed=seed), for Ciw ciw.seed(seed), and for Mesa Model(seed=seed)"
)
_COPIED = (
    "drew the same numbers from {} as an earlier one, as happens when each worker has a copy of one "
    "generator. Draw them from the simulator's last argument instead"
)
_FROZEN = f"repeats the earlier ones: the model fixes its own seed. {_REMEDY}. Begin any journal anew"
_LEFT_ALONE = (
    "The workers kept their own value of {}. If you changed that after importing it, they simulated "
    "another model: make the change inside the simulator."
)
_IN_THREADS = (
    "The model draws from the global random or numpy.random, which threads share. So it was not seeded, and "
    "the study cannot be repeated: use processes, or draw from the simulator's last argument."
)
_CONSTANT = (
    "Each system's first replications were all the same. If the model is random, it fixes its own seed, and "
    f"this answer is wrong. {_REMEDY}."
)
_UNUSED = (
    "The simulator does not draw from the generator that it is given, so the study cannot be repeated, and "
    "systems share no random numbers."
)


class SeedWatch:
    def __init__(self) -> None:
        self._asked: dict[int, set[tuple]] = {}  # each arm's streams
        self._seen: dict[int, list[tuple[str, dict]]] = defaultdict(list)  # each arm's outputs and traces
        self._drawn: dict[tuple, tuple] = {}  # for a generator's move: its first stream, and whose it was
        self._takes_x = False

    def wants(self, trial: Trial) -> bool:
        """Whether this trial is to be traced. Ask once for each."""
        if trial.arm not in self._asked and len(self._asked) >= _ARMS:
            return False
        streams, stream = self._asked.setdefault(trial.arm, set()), (trial.entropy, trial.stream)
        if wanted := len(streams) < _STREAMS and stream not in streams:
            streams.add(stream)
        return wanted

    def check(self, trial: Trial, output: Any, trace: dict | None) -> Any:
        """The output, unless the calls so far show that replications repeat."""
        if trace is None:
            return output
        stream, self._takes_x = (trial.entropy, trial.stream), trial.x is not None
        for move, shared in trace["drawn_from"].items():
            first_stream, first_shared = self._drawn.setdefault(move, (stream, shared))
            # Calls that overlap in threads all see the moves of a generator that they share.
            if first_stream != stream and (shared is None or shared != first_shared):
                raise TrialFailed(_COPIED.format(move[0]))
        (own := self._seen[trial.arm]).append((repr(output), trace))
        if len(own) == _STREAMS and self._is_frozen(own):
            raise TrialFailed(_FROZEN)
        return output

    def notes(self) -> Iterator[str]:
        traces = [trace for own in self._seen.values() for _, trace in own]
        if left := sorted({name for each in traces for name in each["left_alone"]}):
            yield _LEFT_ALONE.format(listed(left))
        if any(each["used_given"] for each in traces):
            return
        if any(each["used_global"] and not each["seeded_global"] for each in traces):
            yield _IN_THREADS
        several = [own for own in self._seen.values() if len(own) > 1]
        if not several or self._takes_x or any(each["used_global"] for each in traces):
            return
        if all(map(_are_alike, several)):
            yield _CONSTANT
        elif traces[0]["used_given"] is False:
            yield _UNUSED

    def _is_frozen(self, calls: list[tuple[str, dict]]) -> bool:
        traces = [trace for _, trace in calls]
        if any(each["used_given"] for each in traces) or not set.intersection(
            *(it["fixed"] for it in traces)
        ):
            return False
        if not self._takes_x:
            return _are_alike(calls)
        # Outputs differ with a decision anyway, so all that the model drew from must have been fixed.
        return traces[0]["used_given"] is False and all(it["fixed"] == traces[0]["fixed"] for it in traces)


def _are_alike(calls: list[tuple[str, dict]]) -> bool:
    return len({output for output, _ in calls}) == 1
