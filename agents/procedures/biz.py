"""The Bayes-inspired indifference zone procedure (Frazier 2014)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rsenv.agents.procedures.kn import IndifferenceZone
from rsenv.core import Allocation, Evidence, pick
from rsenv.models.base import student_posterior

_TIED = 1e4  # the zone is then 100 standard errors wide, so those left are equal outputs that never vary


@dataclass(frozen=True)
class BIZ(IndifferenceZone):
    """Follows each system's chance of being the one that leads the rest by `delta`, and drops the unlikely.

    Samples go in proportion to the variances. Its proof is for known ones, so an estimated one is
    raised by its standard error.
    """

    kinds = ("plain",)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        spec, goal, count = evidence.spec, evidence.goal, evidence.outputs.count
        mean, _, dof, noise = student_posterior(evidence.record)
        noise = noise * (1 + np.sqrt(2 / dof))
        out, kept = evidence.note("out", spec.systems, dtype=bool), evidence.note("log chance kept")
        least, runs = 1 - (1 - goal.alpha) ** (1 / (spec.systems - 1)), np.arange(evidence.runs)
        zone = self.zone(spec, goal)
        while True:  # one leaves at a time, and raises what the others must reach
            precision = (count * ~out).sum(axis=1) / (noise * ~out).sum(axis=1)
            gaps = np.where(out, -np.inf, mean - np.where(out, -np.inf, mean).max(axis=1, keepdims=True))
            chance = softmax(np.where(out, -np.inf, zone * precision[:, None] * gaps.clip(-1e300)), axis=1)
            stop = chance.max(axis=1) >= (1 - goal.alpha) * np.exp(-kept) - 1e-12
            stop |= zone**2 * precision > _TIED
            last = np.where(out, np.inf, chance).argmin(axis=1)
            if not (leaves := ~stop & (pick(chance, last) <= least)).any():
                break
            out[runs[leaves], last[leaves]] = True
            kept += np.log1p(-pick(chance, last) * leaves)
        behind = np.where(out, np.inf, count / noise).argmin(axis=1)
        target = np.ceil(noise * ((pick(count, behind) + 1) / pick(noise, behind))[:, None] - 1e-9)
        # A system whose outputs have hardly varied must not send the others millions of samples at once.
        counts = (np.minimum(target, 2 * count + 1) - count).clip(0) * ~out
        return Allocation(counts.astype(np.int64), stop, chance.argmax(axis=1))
