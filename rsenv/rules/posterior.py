"""The posterior promise."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from rsenv.base.batch import Array, pick
from rsenv.evidence import Evidence
from rsenv.models.belief import Belief
from rsenv.proofs.hindsight import leads_in_hindsight
from rsenv.rules.base import Rule, Ruling

_SCORE_SLACK = 0.1  # a z-score under Student's t is approximate
_MANY = 32  # systems; from here on, allocators sample a share of the active ones at each step
_LEFT_ALONE = 0.5  # of α: what the rivals that are not worth sampling may take from the leader's chance


class Posterior(Rule):
    """Stops when the posterior probability that the leader is good reaches the confidence."""

    promise = "posterior"

    def judge(self, evidence: Evidence, belief: Belief) -> Ruling:
        if evidence.spec.surface:  # the answer must reach the floor anyway, and its risk falls as it does
            belief = replace(belief, count=belief.count + evidence.short_of_floor(belief.choice))
        ruling, record, goal = self._if_normal(evidence, belief), evidence.record, evidence.goal
        if ruling.stop.any() and record.allowed_for and has_second_wager(evidence):
            # At this level the second wager asks no more of normal outputs than the posterior does.
            level = np.exp(-(max(-ndtri(goal.alpha), _SCORE_SLACK) ** 2) / 2)
            pairs = goal.question.pairs(belief.leader, evidence.spec.systems)
            ruling = ruling.waiting_for(leads_in_hindsight(record, pairs, level) > goal.tolerance)
        return ruling.with_floor(evidence, belief)

    def _if_normal(self, evidence: Evidence, belief: Belief) -> Ruling:
        confidence = 1 - evidence.goal.alpha
        # The leader must beat its nearest rival that surely, which spares most runs the integral.
        near = np.flatnonzero(belief.z.min(axis=1) >= ndtri(confidence) - _SCORE_SLACK)
        stop = np.zeros(evidence.runs, dtype=bool)
        if len(near) == evidence.runs:
            stop = evidence.chance_good(belief) >= confidence
        elif len(near):
            stop[near] = evidence.take(near).chance_good(belief.take(near)) >= confidence
        if evidence.spec.surface:  # a call anywhere may tell of the nearest rival
            return Ruling(stop)
        doubts_leader = evidence.model.doubts_leader or evidence.goal.question.doubts_leader
        if doubts_leader:  # so it may need calls when no rival does
            each = _LEFT_ALONE / 2 * evidence.goal.alpha / max(evidence.spec.systems - 1, 1)
            # A compound question's z is no normal score, and a search may have had few streams.
            dof = belief.dof if evidence.goal.is_compound and evidence.model.doubts_leader else np.inf
            near = belief.z < -stdtrit(dof, each)
            return Ruling(stop, near | (belief.is_leader & evidence.goal.question.doubts_leader))
        many = evidence.spec.systems >= _MANY
        return Ruling(stop, _worth_sampling(belief, evidence.goal.alpha) if many else None)


def has_second_wager(evidence: Evidence) -> bool:
    """Whether `Posterior` waits for one. It does when it seeks the best of plain systems."""
    return evidence.sampler.plans_ahead and not (evidence.goal.is_compound or evidence.spec.surface)


def _worth_sampling(belief: Belief, alpha: float) -> Array:
    """(B, K) the nearest rivals: all but those whose chances of leading add up to little."""
    far_first = -np.sort(-belief.z, axis=1)
    harmless = (ndtr(-far_first).cumsum(axis=1) <= _LEFT_ALONE * alpha).sum(axis=1)
    return belief.z <= pick(far_first, np.minimum(harmless, far_first.shape[1] - 1))[:, None]
