"""The forms that an action can take, and reading a batch of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from scipy.spatial.distance import cdist

from rsenv.core import Array
from rsenv.errors import UsageError, known_name

DECISIONS = ("agent", "box", "candidate")


class Moves(NamedTuple):
    """B actions. A row is one of the observation's; the one after the last means none."""

    row: Array  # (B,) to sample; none is to stop
    decision: Array | None = None  # (B, D) in [−1, 1]
    answer: Array | None = None  # (B,) the row to return, if the episode ends now
    bets: Array | None = None  # (B, rows) in [−1, 1]


@dataclass(frozen=True, eq=False)
class ActionForm:
    """`factors` (K, F), in [0, 1], are given if a box names a system by a point among them."""

    rows: int
    coordinates: int
    decision: str | None
    bets: bool
    factors: Array | None = None

    @cached_property
    def _parts(self) -> tuple[str, ...]:
        return tuple(getattr(self.space, "spaces", ()))

    @property
    def space(self) -> spaces.Space:
        if self.decision == "box":
            return _box(sum(self._pieces))
        parts: dict[str, spaces.Space] = {"system": spaces.Discrete(self.rows + 1)}
        if self.decision == "agent":
            parts |= {"decision": _box(max(self.coordinates, 1)), "answer": spaces.Discrete(self.rows + 1)}
        parts |= {"bets": _box(self.rows)} if self.bets else {}
        return spaces.Dict(parts) if len(parts) > 1 else parts["system"]

    def read(self, actions: Any, masks: Array) -> Moves:
        """`masks` (B, rows + 1) are the valid rows. A row's number by itself is an action in every form."""
        runs = len(masks)
        if isinstance(actions, Mapping) and (self.decision == "agent" or self.bets):
            given = {known_name("part of an action", name, self._parts): it for name, it in actions.items()}
            if "system" not in given:
                raise UsageError(f"an action needs its 'system', and this has only {list(given)}")
            return Moves(
                self._rows("an action's system", given["system"], runs),
                _numbers("an action's decision", given.get("decision"), runs, max(self.coordinates, 1)),
                self._rows("an action's answer", given["answer"], runs) if "answer" in given else None,
                _numbers("an action's bets", given.get("bets"), runs, self.rows),
            )
        if self.decision == "box" and np.size(actions) != runs:
            return self._from_box(_numbers("an action", actions, runs, sum(self._pieces)), masks)
        return Moves(self._rows("an action", actions, runs))

    @property
    def _pieces(self) -> tuple[int, ...]:
        """Of a box: scores to sample, the score to stop, the decision, whether to name the answer, bets."""
        scores, size = (self.rows, self.coordinates) if self.factors is None else (1, self.factors.shape[1])
        return scores, 1, size, 1, self.rows * self.bets

    def _from_box(self, numbers: Any, masks: Array) -> Moves:
        scores, stop, decision, names, bets = np.hsplit(numbers, np.cumsum(self._pieces)[:-1])
        if self.factors is None:
            best, row = scores.argmax(axis=1), np.where(masks[:, :-1], scores, -2).argmax(axis=1)
        else:
            best = row = cdist((decision + 1) / 2, self.factors, "cityblock").argmin(axis=1)
        row = np.where(masks[:, -1] & (stop[:, 0] > scores.max(axis=1)), self.rows, row)
        return Moves(row, decision, np.where(names[:, 0] > 0, best, self.rows), bets if self.bets else None)

    def _rows(self, what: str, given: Any, runs: int) -> Array:
        """Clients also send them as a column, or as floats."""
        found = np.asarray(given)
        is_whole = found.dtype.kind in "iu" or (found.dtype.kind == "f" and (found % 1 == 0).all())
        if found.size != runs or not is_whole:
            raise UsageError(f"expected {runs} whole number(s) as {what}, not {given!r:.200}")
        if not 0 <= found.min() <= found.max() <= self.rows:
            raise UsageError(f"{what} runs from 0 to {self.rows} (which stops), not {given!r:.200}")
        return found.reshape(runs).astype(np.int64, copy=False)


def _box(size: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def _numbers(what: str, given: Any, runs: int, size: int) -> Array | None:
    """(runs, size), clipped to the box, since an unsquashed Gaussian policy leaves it."""
    if given is None:
        return None
    found = np.asarray(given)
    if found.dtype.kind not in "iuf" or found.size != runs * size or np.isnan(found).any():
        raise UsageError(f"expected {size} number(s) as {what}, for each of {runs}, not {given!r:.200}")
    return found.reshape(runs, size).astype(float).clip(-1, 1)
