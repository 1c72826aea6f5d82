"""The posterior promise."""

import numpy as np
from scipy.special import ndtri

from rsenv.estimates.belief import Belief
from rsenv.evidence import Evidence
from rsenv.rules.base import Rule, Verdict

_SCORE_SLACK = 0.1  # a z-score under Student's t is approximate


class Posterior(Rule):
    """Stops when the posterior probability that the leader is good reaches the confidence."""

    promise = "posterior"

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        confidence = 1 - evidence.goal.alpha
        # The leader must beat its nearest rival that surely, which spares most runs the integral.
        near = np.flatnonzero(belief.z.min(axis=1) >= ndtri(confidence) - _SCORE_SLACK)
        stop = np.zeros(evidence.runs, dtype=bool)
        if len(near) == evidence.runs:
            stop = evidence.chance_good(belief) >= confidence
        elif len(near):
            stop[near] = evidence.take(near).chance_good(belief.take(near)) >= confidence
        return Verdict(stop)
