"""What the planner sees of each system that is still in question.

A system is described against its *other*: the leader, or for the leader its nearest rival.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from rsenv.core import Array, Belief, Evidence, Sharing, pick
from rsenv.proofs.plain import Certificate
from rsenv.record.optima import Optima

Features = dict[str, Any]
GONE = ("racing", "kept", "scanned", "round_left", "the inner certificate's parts")
_RANKS_SEEN = 4  # of the highest systems, where levels are shown


@dataclass
class Cells:
    """N systems: those that are active in the `belief`, run after run."""

    evidence: Evidence
    belief: Belief

    def __post_init__(self) -> None:
        self.run, self.system = self.own = self.belief.active.nonzero()
        leader, nearest = self.belief.leader[self.run], self.belief.z.argmin(axis=1)[self.run]
        self.is_leader, self.leader = self.system == leader, (self.run, leader)
        self.other = self.run, np.where(self.is_leader, nearest, leader)
        self.rival = self.run, np.where(self.is_leader, nearest, self.system)  # the pair's side that trails

    @cached_property
    def count(self) -> Array:
        """(B, K) the samples that each system has had, and at least 1."""
        return np.maximum(self.evidence.outputs.count, self.belief.count).clip(1)

    @cached_property
    def error(self) -> Array:
        """(N,) the standard error of the gap to the other."""
        return np.sqrt(self.belief.variance[self.own] + self.belief.variance[self.other])

    def over_rivals(self, values: Array) -> Array:
        """(N,) the sum of `values` (N,) over each run's rivals."""
        return np.bincount(self.run, np.where(self.is_leader, 0, values))[self.run]

    def dense(self, values: Array) -> Array:
        """(N,) -> (B, K), with zeros for the other systems."""
        spread = np.zeros(self.belief.active.shape, values.dtype)
        spread[self.own] = values
        return spread


def setting(evidence: Evidence) -> Features:
    """What is known before any sample."""
    spec = evidence.spec
    return {
        "systems": np.log(spec.systems - 1) / 2 - 1,
        "strictness": np.log(0.05 / evidence.goal.interval_alpha) / 2,
        "shared": spec.sharing is not Sharing.NONE,
        "known_noise": evidence.known_noise is not None,
        "ranged": spec.output_range is not None,
    }


def standing(cells: Cells) -> Features:
    """What the posterior says."""
    belief, own, other, count = cells.belief, cells.own, cells.other, cells.count
    z, least = belief.z[cells.rival].clip(max=20), belief.z.min(axis=1)[cells.run].clip(max=20)
    gap = np.abs(belief.mean[own] - belief.mean[other]) / cells.error
    return {
        "is_leader": cells.is_leader,
        "z": z / 2 - 1,
        "least_z": least / 2 - 1,
        "nearness": 2 * np.exp((least - z) * (least + z) / 4) - 1,
        "contention": 2 * np.exp(-(gap**2) / 2) - 0.5,
        "tolerance": np.log(belief.tolerance[cells.run] / cells.error + 0.02) / 1.5,
        "variance_ratio": np.log(belief.variance[own] / belief.variance[other]) / 3,
        "price_ratio": np.log(belief.price[own] / belief.price[other]) / 2,
        "count": np.log(count[own]) / 2 - 2,
        "to_other": np.log(count[own] / count[other]) / 1.5,
        "to_longest": np.log(count[own] / count.max(axis=1)[cells.run]) / 1.5 + 0.5,
        "inverse_dof": 10 / belief.dof[own],
        "rivals": np.log(cells.over_rivals(np.ones(len(z))) + 0.5) / 2 - 0.5,
        "doubt": np.log(cells.over_rivals(ndtr(-z)) + 1e-4) / 2 + 1.5,
        "contenders": np.log1p(cells.over_rivals(np.exp(-(gap**2) / 2))) - 0.5,
    }


def wagers(cells: Cells) -> Features:
    """How far each rival is from being cleared, in each of the ways of the plain certificate."""
    evidence, certificate = cells.evidence, cells.evidence.proof
    assert isinstance(certificate, Certificate)
    pairs = evidence.goal.question.pairs(cells.belief.leader, evidence.spec.systems)
    way, purse = certificate.progress(evidence.record, pairs, evidence.goal.alpha), certificate.deposits.purse
    rival = cells.rival
    return {
        "wealth": np.log(way.wealth[rival].clip(1e-4, 1)) / 2 + 1.5,
        "edge": np.log(way.edge[rival].clip(0.02, 5)) + 1,
        "by_hindsight": np.log(way.hindsight[rival].clip(0.1, 50)),
        "by_bounds": np.log(way.apart[rival].clip(0.5, 50)) - 0.5,
        "leaders_part": 2 * way.reference_part[rival] - 1,
        "paid_to_leader": 2 * purse.paid[cells.leader] - 1,
        "paid": np.log(purse.paid[rival] + 1e-3) / 3 + 1,
        "reserve": 2 * purse.reserve[cells.run],
    }


def levels(cells: Cells, centre: float, scale: float) -> Features:
    """Means and their errors in the problem's own units: a system's, and those of the highest few."""
    belief = cells.belief
    level, error = (belief.mean - centre) / scale, np.log(belief.variance / scale**2) / 4
    order = np.argsort(-level, axis=1, kind="stable")
    ranks = np.minimum(np.arange(_RANKS_SEEN), level.shape[1] - 1)
    features = {"level": level[cells.own], "error": error[cells.own] + 0.5}
    features["noise"] = np.log(belief.noise[cells.own] / scale**2) / 4
    features["mean_level"], features["spread"] = level.mean(axis=1)[cells.run], level.std(axis=1)[cells.run]
    for number, rank in enumerate(ranks):
        features[f"level_{number}"] = pick(level, order[:, rank])[cells.run]
        features[f"error_{number}"] = pick(error, order[:, rank])[cells.run] + 0.5
    return features


def decisions(cells: Cells) -> Features:
    """How far each system is from its optimum, and how well its box has been searched."""
    optima, own, tolerance = Optima.of(cells.evidence.record), cells.own, cells.evidence.goal.tolerance
    shortfall, dimensions = optima.optimum.shortfall, optima.space.dimensions[cells.system].clip(1)
    return {
        "shortfall": np.log((shortfall[own] / tolerance).clip(0.005, 50)) / 2 + 1,
        "shortfall_to_error": np.log((shortfall[own] / cells.error).clip(0.02, 50)) / 2,
        "leaders_shortfall": np.log((shortfall[cells.leader] / tolerance).clip(0.005, 50)) / 2 + 1,
        "unsurveyed": ~optima.surveyed[own],
        "any_unsurveyed": np.log1p((~optima.surveyed).sum(axis=1))[cells.run],
        "racing": 0.0,
        "climbed": np.log((cells.count[own] / dimensions).clip(1, 400)) / 1.5 - 2.5,
        **dict.fromkeys(("kept", "scanned", "round_left"), 0.0),
        "dimensions": np.log(dimensions),
        "outputs_only": optima.landscapes[own].astype(bool) & ~optima.climbing[own],
    }


def inner_wagers(cells: Cells) -> Features:
    """They were those of an earlier certificate."""
    names = "above below own own_to_room wealth rows idle paid_to_leader reserve"
    return dict.fromkeys(names.split(), 0.0)


def prices(cells: Cells, cost: Array) -> Features:
    """What it would cost, in good selections, to double the samples. `cost` (B,) is that of one."""
    spent = cells.count * cells.belief.price * cost[:, None]
    return {
        "dear": np.log(spent[cells.own]) / 2 + 2,
        "pair_dear": np.log(spent[cells.own] + spent[cells.other]) / 2 + 2,
    }
