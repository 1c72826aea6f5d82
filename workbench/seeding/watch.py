"""Noticing a model whose replications repeat, or cannot be repeated."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from rsenv.workbench.executors.trial import Trial, TrialFailed
from rsenv.workbench.reports.text import listed
from rsenv.workbench.seeding.replicator import MOST_WATCHED, Trace

_STREAMS = 5  # the calls on so many first streams of a system are traced
_REMEDY = (
    "Give the simulator a last argument `seed: int`, and pass that on in place of any fixed seed. For "
    "salabim that is Environment(random_seed=seed), for Ciw ciw.seed(seed), and for Mesa Model(seed=seed)"
)
_FROZEN = f"repeats the earlier ones: the model fixes its own seed. {_REMEDY}. Begin any journal anew"
_IN_THREADS = (
    "The model draws from the global generator of {}, which threads share. So it was not seeded, and "
    "the study cannot be repeated: use processes, or draw from the simulator's last argument."
)
_CONSTANT = (
    "Each system's replications were all the same. If the model is random, it fixes its own seed, and "
    f"this answer is wrong. {_REMEDY}."
)
_OWN = (
    "The model draws from a generator that it keeps in {}. Unless it seeds that in every call, the study "
    "cannot be repeated, and systems do not share those random numbers."
)
_UNUSED = (
    "The simulator does not draw from the generator that it is given, so the study cannot be repeated, and "
    "systems share no random numbers."
)


class SeedWatch:
    def __init__(self) -> None:
        self._asked: dict[int, set[tuple]] = {}  # each arm's streams
        self._seen: dict[int, list[tuple[str, Trace]]] = defaultdict(list)  # each arm's outputs and traces
        self._firsts: dict[tuple, tuple] = {}  # the first stream and output of each arm and x
        self._repeats, self._varies = 0, False

    def wants(self, trial: Trial) -> bool:
        """Whether this trial is to be traced. Ask once for each."""
        if trial.arm not in self._asked and len(self._asked) >= MOST_WATCHED:
            return False
        streams, stream = self._asked.setdefault(trial.arm, set()), (trial.entropy, trial.stream)
        if wanted := len(streams) < _STREAMS and stream not in streams:
            streams.add(stream)
        return wanted

    def check(self, trial: Trial, output: Any, trace: tuple | None) -> Any:
        """The output, unless the calls so far show that replications repeat."""
        if not self._varies and not self._used_given:
            now = (trial.entropy, trial.stream), repr(output)
            first = self._firsts.setdefault((trial.arm, repr(trial.x)), now)
            self._repeats, self._varies = self._repeats + (first[0] != now[0]), first[1] != now[1]
        if trace is not None:
            (own := self._seen[trial.arm]).append((repr(output), Trace(*trace)))
            if len(own) == _STREAMS and _is_frozen(own, trial.x is not None):
                raise TrialFailed(_FROZEN)
        return output

    def doubt(self) -> str | None:
        """Why no promise can be made: the model speaks of random numbers, and never varies."""
        return (
            f"No promise is made. {_CONSTANT}" if self._is_constant and self._traces[0].names_random else None
        )

    def notes(self) -> Iterator[str]:
        traces = self._traces
        if unseeded := {name for each in traces if not each.seeded_globals for name, _ in each.ends}:
            yield from () if self._used_given else [_IN_THREADS.format(listed(sorted(unseeded)))]
        # A generator that the model seeds for each call often ends where it did for another system.
        ends = Counter(end for each in traces for end in each.own_ends)
        if own := {name for name, _ in ends} - {name for (name, _), count in ends.items() if count > 1}:
            yield _OWN.format(listed(sorted(own)))
        elif self._is_constant:
            yield from () if self.doubt() else [_CONSTANT]
        elif self._varies and all(it.used_given is False and not it.ends | it.own_ends for it in traces):
            yield _UNUSED

    @property
    def _traces(self) -> list[Trace]:
        return [trace for own in self._seen.values() for _, trace in own]

    @property
    def _used_given(self) -> bool:
        return any(trace.used_given for own in self._seen.values() for _, trace in own)

    @property
    def _is_constant(self) -> bool:
        draws = any(each.used_given or each.ends for each in self._traces)
        return bool(self._repeats) and not self._varies and not draws


def _is_frozen(calls: list[tuple[str, Trace]], takes_x: bool) -> bool:
    """Whether a global generator ended in one state on all these streams, and nothing else was random."""
    outputs, traces = zip(*calls, strict=True)
    if any(it.used_given or not it.seeded_globals for it in traces) or not set.intersection(
        *(it.ends for it in traces)
    ):
        return False
    if takes_x:  # with which outputs differ anyway
        return traces[0].used_given is False and all(each.ends == traces[0].ends for each in traces)
    return len(set(outputs)) == 1
