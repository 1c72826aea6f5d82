"""One call of a user's simulator, with every source of random numbers seeded for it.

It is sent to the workers by value, so it imports of rsenv only what is sent with it.
"""

import hashlib
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np

from rsenv.workbench.seeding.reach import reach
from rsenv.workbench.seeding.settings import Settings

GENERATOR, INTEGER = "generator", "integer"
_HINT = "The simulator's last argument, rng, is a numpy Generator: for an integer, write it as `seed: int`"
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


def sequence_of(entropy: int, stream: tuple[int, ...]) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy, spawn_key=stream)


def integer_seed(sequence: np.random.SeedSequence) -> int:
    """In [1, 2³¹ − 1), which any language's generator takes."""
    return 1 + int(sequence.generate_state(1)[0]) % (2**31 - 2)


@contextmanager
def global_state_kept() -> Iterator[None]:
    """Leave the caller's `random` and `numpy.random` as they were."""
    states = (random.getstate(), np.random.get_state(legacy=False)) if _is_alone() else None  # noqa: NPY002
    try:
        yield
    finally:
        if states is not None:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


class Replicator:
    """`forms` are those in which the simulator may want its random numbers, the likelier first."""

    def __init__(self, function: Callable[..., Any], forms: Sequence[str], example: Any = None) -> None:
        self.function, self.forms, self.left_alone = function, list(forms), list[str]()
        self._example = example  # the class of a system, which may have settings too

    def __getstate__(self) -> tuple:
        return self.function, self.forms, self._example, Settings(self.function, self._example)

    def __setstate__(self, state: tuple) -> None:
        self.function, self.forms, self._example, settings = state
        self.left_alone = settings.apply()

    def __call__(self, system: Any, x: tuple, entropy: int, stream: tuple[int, ...], traced: bool) -> tuple:
        """The output; and if `traced`, a dict of what the call did with random numbers, for `SeedWatch`."""
        form, *others = self.forms
        try:
            answer = self._call(form, (system, *x), sequence_of(entropy, stream), traced)
        except (TypeError, AttributeError) as first:
            if not others:
                if form == GENERATOR and _is_about_the_form(first):
                    first.add_note(_HINT)
                raise
            try:
                answer = self._call(form := others[0], (system, *x), sequence_of(entropy, stream), traced)
            except Exception as second:
                raise (second if _is_about_the_form(first) else first) from None
        self.forms = [form]
        return answer

    def _call(self, form: str, arguments: tuple, sequence: np.random.SeedSequence, traced: bool) -> tuple:
        given = np.random.default_rng(sequence) if form == GENERATOR else integer_seed(sequence)
        if alone := _is_alone():
            _, *words = sequence.generate_state(4).tolist()
            random.seed(words[0] << 32 | words[1])
            np.random.seed(words[2])  # noqa: NPY002
        if not traced:
            return self.function(*arguments, given), None
        reached = reach(self.function, arguments[0])
        kept = [(name, each, _state(each)) for name, each in reached if isinstance(each, _GENERATORS)]
        before, untouched = _global_states(), _state(given)
        with _seeds_noted(alone) as own_seeds:
            output = self.function(*arguments, given)
        ends = {name: state for name, state in _global_states().items() if state != before[name]}
        return output, {
            "used_given": None if form == INTEGER else _state(given) != untouched,
            "used_global": bool(ends),
            "seeded_global": alone,
            "fixed": {*ends.items(), *(("own", each) for each in own_seeds)} if alone else set(),
            # Each move of a generator, with its identity if another thread may have moved it.
            "drawn_from": {
                (name, was, now): None if alone else (os.getpid(), id(it))
                for name, it, was in kept
                if (now := _state(it)) != was
            },
            "left_alone": self.left_alone,
        }


def _is_about_the_form(error: Exception) -> bool:
    words = ("Generator", "seed", "dtype('O')", "'int' object has no attribute")
    return any(word in str(error) for word in words)


def _is_alone() -> bool:
    """Whether no other replication can be running in this process, which shares the global generators."""
    if threading.current_thread() is threading.main_thread():
        return True
    try:
        return bool(sys.modules["distributed"].get_worker().state.nthreads == 1 and _has_own_process())
    except (KeyError, ValueError, AttributeError):
        return False


def _has_own_process() -> bool:
    return len(sys.modules["distributed"].Worker._instances) == 1


def _state(generator: Any) -> bytes:
    return b"" if isinstance(generator, random.SystemRandom) else _digest(generator)


def _global_states() -> dict[str, bytes]:
    return {"random": _digest(random.getstate()), "numpy.random": _digest(np.random.get_state(legacy=False))}  # noqa: NPY002


def _digest(thing: Any) -> bytes:
    spawned = getattr(
        getattr(getattr(thing, "bit_generator", None), "seed_seq", None), "n_children_spawned", 0
    )
    return hashlib.sha256(cloudpickle.dumps((thing, spawned))).digest()


@contextmanager
def _seeds_noted(wanted: bool) -> Iterator[list[Any]]:
    """The seeds with which generators are made meanwhile."""
    seeds: list[Any] = []

    def noting(function: Callable[..., Any], place: int) -> Callable[..., Any]:
        def noted(*arguments: Any, **options: Any) -> Any:
            seeds.extend(
                it for it in (*arguments[place:], *options.values())[:1] if isinstance(it, int | str)
            )
            return function(*arguments, **options)

        return noted

    if not wanted:
        yield seeds
        return
    seed, default_rng = random.Random.seed, np.random.default_rng
    random.Random.seed, np.random.default_rng = noting(seed, 1), noting(default_rng, 0)  # type: ignore[method-assign]
    try:
        yield seeds
    finally:
        random.Random.seed, np.random.default_rng = seed, default_rng  # type: ignore[method-assign]
