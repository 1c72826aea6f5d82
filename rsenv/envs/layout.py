"""What each number of an observation is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rsenv.core import Spec
from rsenv.envs.standing import REACH, RunFeatures, SystemFeatures
from rsenv.record.latest import LATEST
from rsenv.spec.decisions import Decisions
from rsenv.spec.inputs import Inputs

OBSERVATIONS = ("features", "statistics", "candidates", "history")
CANDIDATES = 16  # the rows of that observation


class ArmFeatures(NamedTuple):
    """How a row of "features" begins. docs/environments.md defines each number."""

    is_leader: float
    closeness: float
    variance_share: float
    effort_share: float
    dearness: float
    budget_share: float
    inverse_dof: float
    tolerance_share: float


CANDIDATE_COLUMNS = (
    *SystemFeatures._fields,
    *(
        "is_open",
        "samples",
        "level",
        "upper_reach",
        "pair_noise",
        "pair_rows",
        "wealth",
        "hindsight",
        "apart",
    ),
    *("optimism", "decision_chance", "decision_error", "decision_gain"),
    *("misfit", "roughness", "sharpness", "relief"),
    *Decisions.features[1:3],
    *Inputs.features,
)
CANDIDATE_SHARED = (
    *RunFeatures._fields,
    *("strictness", "budget_left", "spent", "has_prior", "shared_streams", "has_proof"),
    *("is_surface", "own_decisions", "coordinates", "noise", "hand_risk"),
    *("top_misfit", "best_surprise", "shortest_length", "tried", "untried_error", "equals"),
)
_LAST = ("budget_left", "closeness", "inverse_systems")


class ObservationParts(NamedTuple):
    rows: Any  # (..., rows, columns)
    latest: Any  # (..., entries, call_columns)
    shared: Any  # (..., shared)


class Layout(NamedTuple):
    """An observation is flat: `rows` rows of `columns`, any latest calls, and then the `shared` numbers.

    Action i samples what row i describes. `coordinates` are those of an action's decision.
    """

    observation: str
    rows: int
    columns: tuple[str, ...]
    call_columns: tuple[str, ...]
    shared: tuple[str, ...]
    coordinates: int

    @classmethod
    def of(cls, observation: str, spec: Spec, arms: int) -> "Layout":
        size = spec.argument.coordinates
        if observation == "features":
            return cls(observation, arms, ArmFeatures._fields + spec.argument.features, (), _LAST, size)
        if observation == "candidates":
            return cls(observation, CANDIDATES, CANDIDATE_COLUMNS, (), CANDIDATE_SHARED, size)
        is_history = observation == "history"
        places = size or (len(spec.factors.names) if is_history and spec.factors else 0)
        calls = ("arm", "calls", "output", *_numbered("x", size), *_numbered("gradient", size)) * is_history
        columns = ("count", "mean", "variance", *_numbered("x", places))
        return cls(observation, arms, columns, calls, (_LAST[0], "tolerance", _LAST[2]), size)

    @classmethod
    def covering(cls, layouts: Sequence["Layout"]) -> "Layout":
        """The least that each of these can be padded to. Of equals, it takes the first one's names."""
        fields = list(zip(*layouts, strict=True))
        return cls(*(max(each, key=len if isinstance(each[0], tuple) else None) for each in fields))

    @property
    def size(self) -> int:
        return self.rows * len(self.columns) + LATEST * len(self.call_columns) + len(self.shared)

    @property
    def space(self) -> spaces.Box:
        reach = float(np.finfo(np.float32).max) / 2 if "count" in self.columns else 1.0
        reach = REACH if self.observation == "candidates" else reach
        return spaces.Box(-reach, reach, (self.size,), np.float32)

    def split(self, observations: Any) -> ObservationParts:
        """Views of an observation, or of a batch of them in an array or a tensor."""
        batch, end, last = observations.shape[:-1], self.rows * len(self.columns), len(self.shared)
        rows = observations[..., :end].reshape(*batch, self.rows, len(self.columns))
        latest = observations[..., end:-last].reshape(*batch, LATEST, len(self.call_columns))
        return ObservationParts(rows, latest, observations[..., -last:])


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}{at}" for at in range(count)]
