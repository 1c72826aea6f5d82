"""The observation "candidates": the leader and its nearest rivals, described by numbers in [0, 1].

A candidate is an arm or, where the agent chooses decisions, a system at one of the decisions that it offers.
docs/environments.md defines each feature.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from rsenv.core import Array, Sharing, pick
from rsenv.envs.layout import CANDIDATE_COLUMNS, CANDIDATE_SHARED, CANDIDATES, ObservationParts
from rsenv.envs.look import Look
from rsenv.envs.observations import describe, further_features
from rsenv.proofs.plain import Certificate
from rsenv.record.curves.base import TINY
from rsenv.record.curves.regression import OPTIMISM, Regression, expected_excess

OFFERS = len(OPTIMISM)
_LOG_SCALE = 12.0  # the logarithm of a count that a feature shows as 1


def nearest_arms(look: Look, arms: int, offers: int) -> Array:
    """(B, CANDIDATES) of the first `arms`, in their order and each `offers` times; then -1."""
    belief, places = look.belief.race, CANDIDATES // offers
    chosen = np.tile(np.arange(arms), (len(belief.z), 1))
    if arms > places:  # the leader and any sources of data come first, and cleared rivals last
        active = None if look.ruling is None else look.ruling.active
        z = belief.z.clip(None, 1e6) + (0 if active is None else 2e6 * ~active)
        z = np.pad(np.where(belief.is_leader, -2.0, z), ((0, 0), (0, arms - z.shape[1])), constant_values=-1)
        chosen = np.sort(z.argpartition(places - 1, axis=1)[:, :places], axis=1)
    found = np.full((len(chosen), CANDIDATES), -1)
    found[:, : offers * chosen.shape[1]] = chosen.repeat(offers, axis=1)
    return found


@np.errstate(all="ignore")
def candidates(parts: ObservationParts, look: Look, cost: float) -> None:
    assert look.arms is not None
    evidence = look.evidence
    describe(parts, look, cost)
    arms, runs = look.arms[:, look.arms[0] >= 0], np.arange(evidence.runs)[:, None]
    system = evidence.spec.system_of_arm[arms]
    nearest = look.belief.race.z.argmin(axis=1)[:, None]
    own, is_leader = (runs, system), system == look.belief.leader[:, None]
    rival = runs, np.where(is_leader, nearest, system)  # the side of its pair that trails
    other = runs, np.where(is_leader, nearest, look.belief.leader[:, None])
    found: dict[str, Any] = _standing(look, own, other) | _certificate(look, own, rival) | _offers(look, own)
    found = {name: values * (system >= 0) for name, values in found.items()} | {"present": 1.0}
    if names := evidence.spec.argument.features:
        further = further_features(evidence, look.belief.race)[runs, arms]
        found |= {name: further[..., at] for at, name in enumerate(names) if name in CANDIDATE_COLUMNS}
    for name, values in found.items():
        parts.rows[:, : arms.shape[1], CANDIDATE_COLUMNS.index(name)] = values
    for name, values in _of_runs(look).items():
        parts.shared[:, CANDIDATE_SHARED.index(name)] = values
    for part in (parts.rows, parts.shared):
        np.fmin(np.fmax(part, 0, out=part), 1, out=part)


def _share(part: Any, rest: Any) -> Array:
    return 1 - rest / (part + rest + TINY)


def _standing(look: Look, own: tuple[Array, ...], other: tuple[Array, ...]) -> dict[str, Array]:
    """Under common random numbers, the belief is that of paired differences from the leader."""
    belief, race, seen, prior = look.belief, look.belief.race, look.evidence.outputs, look.evidence.spec.prior
    joint, known = race.variance[own] + race.variance[other], look.evidence.known_noise
    noise = seen.variance if known is None else known
    level = (belief.mean[own] - prior.mean) / prior.variance**0.5 if prior else 0.0
    return {
        "contention": np.exp(-((race.mean[own] - race.mean[other]) ** 2) / joint / 2),
        "samples": np.log1p(seen.count[own]) / _LOG_SCALE,
        "level": ndtr(level),
        "upper_reach": (seen.high[own] - seen.mean[own]) / (seen.high[own] - seen.low[own]),
        "pair_noise": _share(belief.noise[own] + belief.noise[other], noise[own] + noise[other]),
        "pair_rows": _share(seen.count[own], seen.count[other]),
    }


def _certificate(look: Look, own: tuple[Array, ...], rival: tuple[Array, ...]) -> dict[str, Array]:
    if (ruling := look.ruling) is None or ruling.active is None or ruling.due is None:
        return {"is_open": np.ones(own[1].shape)}
    evidence, found = look.evidence, {"is_open": ruling.active[own], "is_due": ruling.due[own] > 0}
    if not isinstance(evidence.proof, Certificate):
        return found
    pairs = evidence.goal.question.pairs(look.belief.leader, evidence.spec.systems)
    way = evidence.proof.progress(evidence.record, pairs, evidence.goal.alpha)
    found["wealth"] = 1 + np.log(way.wealth[rival] + TINY) / _LOG_SCALE
    return found | {"hindsight": _share(way.hindsight[rival], 1), "apart": _share(way.apart[rival], 1)}


def _offers(look: Look, own: tuple[Array, ...]) -> dict[str, Array]:
    if not isinstance(curve := getattr(look.evidence.record, "curve", None), Regression):
        return {}
    gain, doubt = np.moveaxis(curve.gains[(*own, np.arange(own[1].shape[1]) % OFFERS)], -1, 0)
    error = np.sqrt(look.belief.variance[own])
    return {
        "decision_chance": ndtr(gain / (doubt + TINY)),
        "decision_error": _share(doubt, error),
        "decision_gain": _share(expected_excess(gain, doubt), error / 10),
    }


def _of_runs(look: Look) -> dict[str, Any]:
    evidence, goal, z = look.evidence, look.evidence.goal, look.belief.race.z
    return {
        "strictness": -np.log(goal.interval_alpha) / _LOG_SCALE * (not goal.fixed_budget),
        "spends_budget": goal.fixed_budget,
        "shared_streams": evidence.spec.sharing is not Sharing.NONE,
        "spent": np.log1p(evidence.samples) / _LOG_SCALE,
        "doubt": _share(ndtr(-z).sum(axis=1), goal.interval_alpha),
        "contenders": _share(np.exp((pick(z, z.argmin(axis=1))[:, None] ** 2 - z**2) / 2).sum(axis=1), 3),
        "untried": (evidence.outputs.count == 0).mean(axis=1),
    }
