"""The generators that a model may draw from. Like `replicator`, this travels to the workers."""

import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np


def sequence_of(entropy: int, stream: tuple[int, ...]) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy, spawn_key=stream)


def integer_seed(sequence: Any) -> int:
    """In [1, 2³¹ − 1), which any language's generator takes."""
    return 1 + int(sequence.generate_state(1)[0]) % (2**31 - 2)


class GeneratorOrSeed(np.random.Generator):
    """A Generator that is its integer seed wherever it is turned into a number or into text."""

    is_taken = False  # as a number, as text or as a copy, none of which moves it

    def __index__(self) -> int:
        self.is_taken = True
        return integer_seed(self.bit_generator.seed_seq)

    __int__ = __hash__ = __index__

    def __format__(self, form: str = "") -> str:
        return format(int(self), form)

    __repr__ = __str__ = __format__

    def __reduce__(self) -> tuple:
        self.is_taken = True
        return type(self), (self.bit_generator,)


class Global(NamedTuple):
    """A generator that is used without being passed."""

    name: str
    state: Callable[[], Any]
    restore: Callable[[Any], Any]
    seed: Callable[[int], Any]


def global_generators() -> Iterator[Global]:
    """Those of the libraries that are loaded."""
    yield Global("random", random.getstate, random.setstate, random.seed)
    legacy = np.random
    yield Global("numpy.random", partial(legacy.get_state, legacy=False), legacy.set_state, legacy.seed)
    if numba := sys.modules.get("numba._helperlib"):
        for place in (numba.rnd_get_py_state_ptr(), numba.rnd_get_np_state_ptr()):
            uses = numba.rnd_get_state, numba.rnd_set_state, numba.rnd_seed
            yield Global("numba", *(partial(each, place) for each in uses))
    if (torch := sys.modules.get("torch")) and hasattr(torch, "cuda"):
        for each in (torch.default_generator, *torch.cuda.default_generators):
            yield Global("torch", each.get_state, each.set_state, each.manual_seed)


@contextmanager
def global_state_kept() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    states = [(each, each.state()) for each in global_generators()] if is_alone() else []
    try:
        yield
    finally:
        for each, state in states:
            each.restore(state)


def is_alone() -> bool:
    """Whether no other replication can be running in this process, which shares the global generators."""
    if threading.current_thread() is threading.main_thread():
        return True
    with suppress(KeyError, ValueError, AttributeError):
        dask = sys.modules["distributed"]
        return bool(dask.get_worker().state.nthreads == 1 and len(dask.Worker._instances) == 1)
    return False


def is_own(generator: Any) -> bool:
    """Whether it is neither a global one nor the operating system's."""
    shared = (
        vars(random)["_inst"],
        np.random.mtrand._rand,
        getattr(sys.modules.get("torch"), "default_generator", 0),
    )
    return not isinstance(generator, random.SystemRandom) and not any(generator is each for each in shared)


def state_of(thing: Any) -> int:
    """A hash of where a generator stands, or of the state that it gave."""
    thing = thing.get_state() if hasattr(thing, "get_state") else thing
    if bits := getattr(thing, "bit_generator", None):
        thing = bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)
    packed = cloudpickle.dumps(thing.numpy() if hasattr(thing, "numpy") else thing)
    return hash(int.from_bytes(packed))


def refresh(generator: Any) -> None:
    """Start it from the operating system's entropy, so that it and its copies draw different numbers."""
    inner = getattr(generator, "bit_generator", generator)
    inner.seed() if hasattr(inner, "seed") else inner.__init__()
