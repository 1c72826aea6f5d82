"""About how many replications a study still needs, for its progress bar."""

import numpy as np
from scipy.special import ndtri

from rsenv.core import Agent, Array, Evidence, Ruled

_LEAST_GROWTH = 0.1  # of a system whose comparison is open
_LEAST_Z = 0.5  # a closer call than this will most likely open up
_CERTIFIED_EXTRA = 2.0  # a certificate ends where z² is about this much over 2 log(1 / α)


def growth_needed(z: Array, alpha: float, certifying: bool) -> Array:
    """The share by which samples must grow for comparisons that stand at these z-scores to end."""
    enough = 2 * np.log(1 / alpha) + _CERTIFIED_EXTRA if certifying else ndtri(alpha / 2) ** 2
    return np.maximum(enough / z.clip(_LEAST_Z) ** 2 - 1, _LEAST_GROWTH * certifying)


@np.errstate(all="ignore")
def samples_left(agent: Agent, evidence: Evidence) -> int | None:
    """If the means and spreads stay as they are. None during the first stage, or for a rule of its own."""
    goal, is_begun = evidence.goal, (evidence.outputs.count >= evidence.spec.first_stage).all()
    most = float(evidence.remaining[0] / evidence.spec.prices.mean())
    if goal.fixed_budget:
        return round(most)
    if not is_begun or evidence.spec.surface or not isinstance(agent, Ruled):
        return None
    belief = evidence.belief()
    belief = belief.among(agent.rule.judge(evidence, belief).active)
    growth = growth_needed(belief.z, goal.alpha, agent.promise == "certified")
    more = belief.count * growth * belief.is_rival
    own = belief.of_leader(belief.count)
    for_leader = max(((belief.count + more) * belief.is_rival - own).max(), _LEAST_GROWTH * own.item())
    return round(min(more.sum() + for_leader, most))
