"""Random problems of normal systems whose prior is known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rsenv.problems.normal import Normal, NormalInstances
from rsenv.problems.random_outputs import one_of
from rsenv.problems.streams import log_uniform

_SYSTEMS = {(2, 3): 0.12, (4, 6): 0.28, (7, 28): 0.33, (29, 160): 0.27}
_FIRST_STAGES = {0: 0.12, 4: 0.15, 6: 0.08, 10: 0.45, 20: 0.12, 50: 0.08}


@dataclass(frozen=True)
class RandomNormal(Normal):
    """Means have variance 1. Each run draws how noisy its systems are, and how much they differ in that."""

    allowed: float = 0.0  # the tolerance

    @classmethod
    def at_random(cls, rng: np.random.Generator) -> Self:
        (fewest, most), first_stage = one_of(_SYSTEMS, rng), one_of(_FIRST_STAGES, rng)
        systems, is_known = (
            int(log_uniform(fewest, most + 1, 1, rng)[0]),
            not first_stage or rng.random() < 0.55,
        )
        allowed = float(log_uniform(0.02, 0.5, 1, rng)[0]) * (rng.random() < 0.4)
        return cls(systems, 1.0, is_known, first_stage, prior_variance=1.0, allowed=allowed)

    def draw(self, runs: int, rng: np.random.Generator) -> NormalInstances:
        blur = log_uniform(0.03, 2.5, runs, rng)[:, None]  # the first stage's squared standard error
        unevenness = rng.uniform(-1.5, 1.3, (runs, 1)).clip(0) * rng.standard_normal((runs, self.systems))
        return replace(
            super().draw(runs, rng), deviation=np.sqrt(blur * (self.first_stage or 3) * np.exp(unevenness))
        )

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return self.allowed
