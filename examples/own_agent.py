"""An allocator of your own, compared with the baselines under one stopping rule.

python examples/own_agent.py
"""

import numpy as np

import rsenv


class Optimist(rsenv.Allocator):
    """Samples the rival that could be best, or the leader if it is the less certain of the two."""

    def scores(self, belief, rng):
        hope = np.where(belief.is_rival, belief.mean + 2 * np.sqrt(belief.variance), -np.inf)
        contest = belief.is_leader | (hope == hope.max(axis=1, keepdims=True))
        return np.where(contest, belief.variance, 0.0)


if __name__ == "__main__":
    agents = [Optimist, "top-two", "ocba", "kn"]
    comparison = rsenv.compare("normal", agents, tolerance=0.05, guarantee="certified", runs=1000)
    for score in comparison.results:
        print(f"{score.agent:10} {score.samples:5.0f} ± {score.samples_se:.0f} samples, {score.pgs:.1%} good")
