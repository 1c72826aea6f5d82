"""The observation "candidates": the leader and its nearest rivals, in numbers that have no unit.

A candidate is an arm or, where the agent chooses decisions, a system at one of the decisions that it offers.
docs/environments.md defines each feature. One that does not apply is 0.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from rsenv.core import Array, Belief, Evidence, Sharing, block_size
from rsenv.envs.layout import CANDIDATE_COLUMNS, CANDIDATE_SHARED, CANDIDATES
from rsenv.envs.observations import further_features
from rsenv.envs.standing import REACH, Crowds, crowds_of, standing
from rsenv.proofs.plain import Certificate
from rsenv.record.curves.base import TINY
from rsenv.record.curves.regression import OPTIMISM, Regression, expected_excess

OFFERS = len(OPTIMISM)
_COLUMNS, _SHARED = ({name: at for at, name in enumerate(it)} for it in (CANDIDATE_COLUMNS, CANDIDATE_SHARED))


class Candidates(NamedTuple):
    """G lists, without the rows at the end that are empty in all of them."""

    rows: Any  # (G, M, columns)
    shared: Any  # (G, shared)
    mask: Any  # (G, M) true for a candidate that may be sampled


def regression_of(evidence: Evidence | None) -> Regression | None:
    """There is one where the agent chooses the decisions."""
    curve = getattr(evidence and evidence.record, "curve", None)
    return curve if isinstance(curve, Regression) else None


def nearest_arms(belief: Belief, arms: int, offers: int) -> Array:
    """(B, M) of the first `arms`, in their order and each `offers` times."""
    places, chosen = CANDIDATES // offers, np.tile(np.arange(arms), (len(belief.z), 1))
    if arms > places:  # the leader and any sources of data come first
        z = np.hstack([belief.z, np.full((len(chosen), arms - belief.z.shape[1]), -1)])
        z[np.arange(len(z)), belief.leader] = -2
        chosen = np.sort(z.argpartition(places - 1, axis=1)[:, :places], axis=1)
    return chosen.repeat(offers, axis=1)


@np.errstate(all="ignore")
def candidates(
    evidence: Evidence | None,
    belief: Belief,
    run: Array,
    arms: Array,
    cost: float,
    growth: float,
    crowds: Crowds | None = None,
) -> Candidates:
    """Describe these `arms` (G, M) of each `run` (G,); -1 is none. Rivals that are cleared are not active."""
    race, offers = belief.race, OFFERS if regression_of(evidence) else 1
    system = arms if evidence is None else np.where(arms < 0, -1, evidence.spec.system_of_arm[arms])
    terms = race.tolerance, np.full(len(race.z), cost), belief.remaining, block_size(race.count, growth)
    listed = np.ascontiguousarray(system[:, ::offers])
    of_systems, of_runs = standing(run, listed, race.arrays, crowds or crowds_of(race.arrays), *terms)
    rows, shared = np.zeros((*arms.shape, len(_COLUMNS)), "f4"), np.zeros((len(run), len(_SHARED)), "f4")
    rows[..., : of_systems.shape[2]], shared[:, : of_runs.shape[1]] = of_systems.repeat(offers, 1), of_runs
    own, spent = (run[:, None], system), (belief.count * belief.price).sum(axis=1)
    by_row = {"samples": np.log1p(belief.count[own]).clip(None, 8) / 2 - 1.5}
    by_run = {
        "budget_left": np.nan_to_num(belief.remaining / (belief.remaining + spent)),
        "spent": np.log((spent + 1) / (race.of_leader(race.effort)[:, 0] + 1)).clip(0, 6) / 2 - 1,
    }
    if evidence is not None:
        nearest = race.z.argmin(axis=1)[run, None]
        is_leader = system == (leader := belief.leader[run, None])
        rival, other = ((own[0], np.where(is_leader, nearest, each)) for each in (system, leader))
        by_row |= _outputs(evidence, belief, own, other) | _certificate(evidence, belief, rival)
        by_row |= _offers(evidence, belief, own)
        by_run |= _setting(evidence, cost)
        for name, values in evidence.model.signs(evidence.record, race).items():
            (by_row if name in _COLUMNS else by_run)[name] = values[own] if name in _COLUMNS else values
    for name, values in by_row.items():
        rows[..., _COLUMNS[name]] = values
    for name, values in by_run.items():
        shared[:, _SHARED[name]] = values[run] if np.ndim(values) else values
    rows[system < 0] = 0
    if evidence is not None and (names := evidence.spec.argument.features):
        further = further_features(evidence, race)[own[0], arms] * (arms >= 0)[..., None]
        for name in _COLUMNS.keys() & names:
            rows[..., _COLUMNS[name]] = further[..., names.index(name)]
    rows[..., _COLUMNS["is_open"]] = mask = np.where(system < 0, arms >= 0, belief.active[own])
    for part in (rows, shared):
        part[np.isnan(part.clip(-REACH, REACH, out=part))] = 0
    return Candidates(rows, shared, mask)


def _setting(evidence: Evidence, cost: float) -> dict[str, Any]:
    goal, spec = evidence.goal, evidence.spec
    return {
        "strictness": 0.0 if goal.fixed_budget or np.any(cost) else -np.log(goal.interval_alpha) / 2,
        "has_prior": spec.prior is not None,
        "shared_streams": spec.sharing is not Sharing.NONE,
        "has_proof": evidence.proof.has_wagers,
    }


def _outputs(
    evidence: Evidence, belief: Belief, own: tuple[Array, ...], other: tuple[Array, ...]
) -> dict[str, Any]:
    """Under common random numbers, the belief is that of paired differences from the leader."""
    seen, prior, known = evidence.outputs, evidence.spec.prior, evidence.known_noise
    found = {"level": (belief.mean[own] - prior.mean) / prior.variance**0.5} if prior else {}
    if known is None:
        found["upper_reach"] = 4 * (seen.high[own] - seen.mean[own]) / (seen.high[own] - seen.low[own]) - 2
    if evidence.spec.in_pairs:
        noise = seen.variance
        found["pair_noise"] = (
            np.log((belief.noise[own] + belief.noise[other]) / (noise[own] + noise[other])) / 3
        )
        found["pair_rows"] = np.log((seen.count[own] + 1) / (seen.count[other] + 1)) / 2
    return found


def _certificate(evidence: Evidence, belief: Belief, rival: tuple[Array, ...]) -> dict[str, Array]:
    if not isinstance(evidence.proof, Certificate):
        return {}
    pairs = evidence.goal.question.pairs(belief.leader, evidence.spec.systems)
    way = evidence.proof.progress(evidence.record, pairs, evidence.goal.alpha)
    ways = {"wealth": way.wealth, "hindsight": way.hindsight, "apart": way.apart}
    return {name: np.log(values[rival].clip(1e-3, 50)) / 2 for name, values in ways.items()}


def _offers(evidence: Evidence, belief: Belief, own: tuple[Array, ...]) -> dict[str, Array]:
    if (curve := regression_of(evidence)) is None:
        return {}
    offer, error = np.arange(own[1].shape[1]) % OFFERS, np.sqrt(belief.variance[own])
    gain, doubt = np.moveaxis(curve.gains[(*own, offer)], -1, 0)
    return {
        "optimism": offer,
        "decision_chance": 2 * ndtr(gain / (doubt + TINY)) * (doubt > 0),
        "decision_error": np.log1p(doubt / error),
        "decision_gain": np.log1p(20 * expected_excess(gain, doubt) / error),
    }
