"""One call of a user's simulator, with every source of random numbers seeded for it.

It is sent to the workers by value, so it imports of rsenv only what is sent with it.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rsenv.workbench.seeding import generators
from rsenv.workbench.seeding.contents import Contents
from rsenv.workbench.seeding.generators import GeneratorOrSeed, global_generators, is_alone, state_of

# The forms in which a simulator may get its random numbers. The last two begin as a GeneratorOrSeed, and
# EITHER gives way to an integer if the simulator fails on that.
GENERATOR, INTEGER, LIKELY_GENERATOR, EITHER = range(4)
MOST_WATCHED = 20  # systems, and generators of the model's own
_LONGEST_SEARCHED = 1000
_HINT = "The simulator's last argument, rng, is a numpy Generator: for an integer, write it as `seed: int`"


class Trace(NamedTuple):
    """What a call did with random numbers. `ends` and `own_ends` have the states of those that it moved."""

    used_given: bool | None
    seeded_globals: bool
    ends: set[tuple[str, int]]
    own_ends: set[tuple[str, int]]
    names_random: bool  # whether the model's code mentions random numbers


class Replicator:
    def __init__(self, function: Callable[..., Any], form: int, systems: Sequence[Any]) -> None:
        self.function, self.form, self.systems = function, form, systems
        self._is_copy = self._has_answered = self._names_random = False
        self._own: list[tuple[str, Any]] = []  # the model's generators
        self._modules_searched = 0

    def __getstate__(self) -> tuple:
        return self.function, self.form, list(self.systems)

    def __setstate__(self, state: tuple) -> None:
        self.__init__(*state)  # type: ignore[misc]
        self._is_copy = True

    def __call__(self, arm: int, x: tuple, entropy: int, stream: tuple[int, ...], traced: bool) -> tuple:
        """The output, and the fields of a Trace if it is `traced`."""
        if (traced or not self._modules_searched) and self._modules_searched != len(sys.modules):
            self._find_generators()
        arguments, sequence = (self.systems[arm], *x), generators.sequence_of(entropy, stream)
        kind = np.random.Generator if self.form == GENERATOR else GeneratorOrSeed
        given = generators.integer_seed(sequence) if self.form == INTEGER else kind(np.random.PCG64(sequence))
        try:
            return self._call(arguments, given, sequence, traced)
        except Exception as error:
            if not isinstance(given, GeneratorOrSeed):
                raise
            was_drawn_from = state_of(given) != state_of(
                np.random.default_rng(generators.sequence_of(entropy, stream))
            )
            if self.form == LIKELY_GENERATOR and not was_drawn_from and _is_about_the_form(error):
                error.add_note(_HINT)
            # A replication that failed by its draws must not be given others.
            if self.form != EITHER or (was_drawn_from and self._has_answered):
                raise
            try:
                answer = self._call(arguments, int(given), sequence, traced)
            except Exception as second:
                raise second if _is_about_the_form(error) else error from None
        self.form = INTEGER
        return answer

    def _call(self, arguments: tuple, given: Any, sequence: np.random.SeedSequence, traced: bool) -> tuple:
        shared = list(global_generators())
        if alone := is_alone():
            _, first, second, *words = sequence.generate_state(2 + len(shared)).tolist()
            for each, word in zip(shared, [first << 32 | second, *words], strict=True):
                each.seed(word)

        def states() -> list[tuple[str, int]]:
            own = [(name, state_of(each)) for name, each in [("", given), *self._own]]
            return [*own, *((each.name, state_of(each.state())) for each in shared)]

        before = states() if traced else []
        output, self._has_answered = self.function(*arguments, given), True
        if not traced:
            return output, None
        drawn, *moved = (now if now != was else None for was, now in zip(before, states(), strict=True))
        for (_, each), end in zip(self._own, moved, strict=False):
            if end and self._is_copy and isinstance(each, np.random.SeedSequence):
                generators.refresh(each)  # only now, since one that never spawns stands for fixed numbers
        used = None if isinstance(given, int) else bool(drawn or getattr(given, "is_taken", False))
        own_ends, ends = (set(filter(None, it)) for it in (moved[: len(self._own)], moved[len(self._own) :]))
        return output, (used, alone, ends, own_ends, self._names_random)

    def _find_generators(self) -> None:
        contents = Contents(_LONGEST_SEARCHED)
        for system in self.systems if self._is_copy else self.systems[:MOST_WATCHED]:
            contents.digest(system)
        contents.parts(self.function)
        own = [(name, each) for name, each in contents.generators if generators.is_own(each)]
        for _, each in own if self._is_copy else ():
            with suppress(Exception):  # a library's subclass may want a seed
                if not isinstance(each, np.random.SeedSequence):
                    generators.refresh(each)
        self._own, self._modules_searched = own[-MOST_WATCHED:], len(sys.modules)
        self._names_random = any(
            it in word.lower() for word in contents.words for it in ("rand", "rng", "seed")
        )


def _is_about_the_form(error: Exception) -> bool:
    return any(word in str(error) for word in ("Generator", "seed", "dtype('O')"))
