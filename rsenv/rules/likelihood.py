"""The likelihood-ratio stop of best-arm identification (Garivier and Kaufmann 2016)."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.divergence import evidence_against, on_scale
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.models.base import student_posterior
from rsenv.models.belief import Belief
from rsenv.rules.base import Rule


def usual_threshold(evidence: Evidence) -> Array:
    """(B, 1) that of most published experiments. It has no proof."""
    return np.log((1 + np.log(evidence.samples.clip(1))) / evidence.goal.alpha)[:, None]


def likelihood_terms(evidence: Evidence, is_proved: bool) -> tuple[Array, ...]:
    """The sample means, noises and tolerance, as `base.divergence` takes them."""
    record = evidence.record
    if is_proved and record.shape_unknown:
        raise UsageError(
            "its proof needs known variances or an output_range: use the unproved threshold, or certified"
        )
    mean, _, _, noise = student_posterior(record)
    return on_scale(mean, noise, np.array(record.tolerance), record.ends)


@dataclass(frozen=True)
class UnprovedRatio(Rule):
    """Stops when the likelihood ratio against every rival's leading by more than the tolerance is large."""

    promise = "unproved"
    kinds = ("plain",)
    any_question = False

    def threshold(self, evidence: Evidence, belief: Belief) -> Array:
        return usual_threshold(evidence)

    def stops(self, evidence: Evidence, belief: Belief) -> Array:
        mean, noise, tolerance = likelihood_terms(evidence, self.promise == ProvedRatio.promise)
        ratios = evidence_against(mean, noise, evidence.outputs.count, belief.leader, float(tolerance))
        return (ratios > self.threshold(evidence, belief)).all(axis=1)


@dataclass(frozen=True)
class ProvedRatio(UnprovedRatio):
    """With a threshold from a mixture of likelihoods and Ville's inequality: see docs/stopping.md."""

    promise = "proved"

    def threshold(self, evidence: Evidence, belief: Belief) -> Array:
        level, count = (
            np.log((evidence.spec.systems - 1) / evidence.goal.alpha),
            evidence.outputs.count.clip(1),
        )
        if evidence.record.ends:
            return level + np.log(2.0 * evidence.samples.clip(1))[:, None]
        leaders = belief.of_leader(count)
        return (level + (np.log1p(count) + np.log1p(leaders)) / 2) * (1 + 1 / np.minimum(count, leaders))
