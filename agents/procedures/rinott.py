"""The two-stage procedure of Rinott (1978)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr, stdtrit

from rsenv.agents.procedures.kn import IndifferenceZone
from rsenv.core import Allocation, Evidence
from rsenv.errors import true_or_false


@cache
def rinott_constant(confidence: float, first_stage: int, systems: int) -> float:
    """h, the root of Rinott's double integral over two chi-square variables."""
    dof = first_stage - 1
    # Integrating over normal scores reaches the far lower tail, which decides h when systems are many.
    scores = np.linspace(-7, 7, 281)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    inverse = dof / chdtri(dof, ndtr(scores))
    scale = np.sqrt(inverse[:, None] + inverse)

    def shortfall(h: float) -> float:
        return float((ndtr(h / scale) @ weights) ** (systems - 1) @ weights) - confidence

    return 0.0 if shortfall(0.0) >= 0 else brentq(shortfall, 0.0, 1e12, xtol=1e-8, maxiter=500)


@dataclass(frozen=True)
class Rinott(IndifferenceZone):
    """Sizes each system's second stage by its first-stage variance, then selects the largest mean."""

    kinds = ("plain",)  # its constant assumes independent systems

    bonferroni: bool = False  # take Clark and Yang's (1986) t quantile for h

    def __post_init__(self) -> None:
        true_or_false("bonferroni", self.bonferroni)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        spec, seen, alpha = evidence.spec, evidence.outputs, evidence.goal.alpha
        target = evidence.note("rinott.target", spec.systems, dtype=np.int64)
        if (fresh := target[:, 0] == 0).any():
            if self.bonferroni:
                h = stdtrit(spec.first_stage - 1, 1 - alpha / (spec.systems - 1))
            else:
                h = rinott_constant(1 - alpha, spec.first_stage, spec.systems)
            unseen = evidence.estimator.unseen_jump() / (spec.first_stage - 1)
            variance = seen.first.var(axis=2, ddof=1) + unseen
            needed = np.ceil(h**2 * variance / self.zone(spec, evidence.goal) ** 2)
            target[fresh] = needed.clip(spec.first_stage, 2**53)[fresh]
        missing = np.maximum(target - seen.count, 0)
        # A budget that cannot pay for the whole stage is shared out, not spent on the first systems.
        share = np.minimum(evidence.remaining / np.maximum(missing @ spec.prices, 1e-9), 1.0)
        counts = np.ceil(missing * share[:, None].clip(min=0)).astype(np.int64)
        return Allocation(counts, ~missing.any(axis=1), seen.mean.argmax(axis=1))
