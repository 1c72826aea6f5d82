"""The value network's one `forward`, and how a network of any kind is played."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rsenv.agents.networks.checkpoint import Checkpoint
from rsenv.agents.networks.dense import Dense, Shapes, dense_layers, in_pieces, silu
from rsenv.core import Array
from rsenv.envs.candidates import Candidates
from rsenv.envs.layout import CANDIDATE_COLUMNS, CANDIDATE_SHARED
from rsenv.errors import UsageError

_BLOCKS = ("first", "second")
# Where a model's own chance is unreliable, a network's takes its place if it was trained there.
SURFACES, DECISIONS = APPRAISED = ("surfaces", "decisions")


class FeatureNames(NamedTuple):
    """Those that a network reads, of each row and of the whole run. By default, all."""

    rows: Sequence[str] = CANDIDATE_COLUMNS
    shared: Sequence[str] = CANDIDATE_SHARED

    def missing(self) -> list[str]:
        return [
            name for own, known in zip(self, FeatureNames(), strict=True) for name in own if name not in known
        ]

    def of(self, seen: Candidates) -> Candidates:
        """A feature that no longer exists is 0."""
        if self == FeatureNames():
            return seen
        rows, shared = (
            np.stack([part[..., known.index(it)] if it in known else 0 * part[..., 0] for it in own], axis=-1)
            for part, own, known in zip(seen[:2], self, FeatureNames(), strict=True)
        )
        return Candidates(rows, shared, seen.mask)


def note_missing(names: Sequence[str]) -> None:
    if names:
        gone = ", ".join(names)
        warnings.warn(
            f"The checkpoint reads features that no longer exist, and gets 0 for them: {gone}.", stacklevel=1
        )


class Values(NamedTuple):
    """What a network says of B runs."""

    good: Any  # (B,) the log-odds that stopping now gives a good selection
    sampling: Any  # (B, M) the value of sampling each candidate; above 0 where that beats stopping


def layer_shapes(names: FeatureNames, per_row: int, width: int) -> Shapes:
    rows, shared = map(len, names)
    shapes = {"embed": (rows, width, True), "setting": (shared, width, False), "direct": (shared, 2, False)}
    for block in (*_BLOCKS, "last"):
        shapes |= {f"{block}_leader": (width, width, True), f"{block}_rivals": (width, width, False)}
    shapes |= {f"{block}_own": (width, width, False) for block in _BLOCKS}
    return shapes | {"by_row": (width, per_row, False), "by_run": (width, 2, True)}


class SetLayers:
    """It uses only what numpy arrays and torch tensors have in common, and a subclass's three attributes.

    All candidates share the weights, and rivals meet only through a sum, so their order does not matter.
    """

    layers: Any
    activate: Any
    highest: Any  # along an axis

    def encode(self, rows: Any, shared: Any, mask: Any) -> tuple[Any, Any]:
        """(B, M, per_row) and (B, 2). The first feature of a row says whether it is the leader's."""
        layers, leader = self.layers, (rows[..., 0] * mask)[:, None]
        rivals = ((1 - rows[..., 0]) * mask)[:, None] / 4

        def context(block: str, hidden: Any) -> Any:
            return layers[f"{block}_leader"](leader @ hidden) + layers[f"{block}_rivals"](rivals @ hidden)

        hidden = self.activate(layers["embed"](rows) + layers["setting"](shared)[:, None])
        for block in _BLOCKS:
            hidden = hidden + self.activate(layers[f"{block}_own"](hidden) + context(block, hidden))
        summary = self.activate(context("last", hidden))[:, 0]
        return layers["by_row"](hidden), layers["by_run"](summary) + layers["direct"](shared)

    def forward(self, rows: Any, shared: Any, mask: Any) -> Values:
        """(B, M, features), (B, features), and (B, M) true for the rows that may be sampled."""
        by_row, by_run = self.encode(rows, shared, mask)
        # Candidates differ by far less than sampling and stopping do, so the two are learned apart.
        behind = by_row[..., 0] - self.highest(by_row[..., 0] - 1e4 * ~mask, 1)[:, None]
        return Values(by_run[:, 0], by_run[:, 1:] + behind)


@dataclass(frozen=True, eq=False)
class NumpyLayers(SetLayers):
    layers: dict[str, Dense]

    activate, highest = staticmethod(silu), staticmethod(np.max)

    @classmethod
    def of(
        cls, tensors: dict[str, Array], prefix: str, names: FeatureNames, per_row: int = 1
    ) -> "NumpyLayers":
        return cls(dense_layers(tensors, f"{prefix}.layers", partial(layer_shapes, names, per_row)))


@dataclass(frozen=True, eq=False)
class Playable:
    """A network as a function of numpy arrays. It `appraises` some of APPRAISED."""

    forward: Callable[..., Any]
    names: FeatureNames
    appraises: Sequence[str]

    def __call__(self, seen: Candidates) -> Values:
        good, sampling = in_pieces(self.forward, *self.names.of(seen))
        if np.isnan(good).any() or not np.isfinite(sampling[seen.mask]).all():
            raise UsageError("the network gave values that are not finite")
        return Values(good, np.where(seen.mask, sampling, -np.inf))


def described(stored: Checkpoint) -> tuple[FeatureNames, Sequence[str]]:
    """What its card says that a network reads, and appraises."""
    try:
        names = FeatureNames(*(tuple(stored.card["features"][each]) for each in FeatureNames._fields))
        note_missing(names.missing())
        return names, tuple(stored.card["appraises"])
    except (KeyError, TypeError) as error:
        raise UsageError(f"the checkpoint's card does not describe a value network ({error!r})") from error
