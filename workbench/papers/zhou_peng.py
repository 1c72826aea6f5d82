"""Zhou and Peng (2024): AlphaRank against KN and Rinott on five normal systems.

The settings of the paper's table are not known to us, so this runs `normal` with the prior variance varied,
and compares with the figures in the paper's text.
"""

from functools import partial

import numpy as np

from rsenv.workbench.compare.comparison import compare
from rsenv.workbench.papers import Experiment, Figure

_AGENTS = ("alpharank", "kn", "rinott", "learned")
_PUBLISHED_RATIOS = {"kn": 4.52, "rinott": 28.8}
_PUBLISHED_RISES = {"alpharank": 22.0, "kn": 195.0, "rinott": 773.0}


def _ratios(prior_variance: float, runs: int, seed: int) -> list[Figure]:
    scores = compare("normal", _AGENTS, runs=runs, seed=seed, prior_variance=prior_variance)

    def ratio(baseline: str, agent: str) -> tuple[float, float]:
        above, below = scores[baseline], scores[agent]
        value = above.samples / below.samples
        errors = above.samples_se / above.samples, below.samples_se / below.samples
        return value, value * float(np.hypot(*errors))

    network, best = scores["alpharank"], scores["learned"]
    figures = []
    for name, value in _PUBLISHED_RATIOS.items():
        ours = *ratio(name, "alpharank"), "learned", *ratio(name, "learned")
        figures.append(Figure(f"samples of {name} over alpharank's", value, *ours))
    pcs = Figure("PCS of alpharank", 0.95, network.pcs, network.pcs_se, "learned", best.pcs, best.pcs_se)
    return [*figures, pcs]


def _rises(runs: int, seed: int) -> list[Figure]:
    low, high = (compare("normal", _AGENTS, confidence=each, runs=runs, seed=seed) for each in (0.9, 0.95))

    def rise(agent: str) -> tuple[float, float]:
        error = float(np.hypot(low[agent].samples_se, high[agent].samples_se))
        return high[agent].samples - low[agent].samples, error

    return [
        Figure(f"extra samples of {name}", value, *rise(name), "learned", *rise("learned"))
        for name, value in _PUBLISHED_RISES.items()
    ]


EXPERIMENTS = [
    *(
        Experiment("Samples at 95%", "prior variance", variance, partial(_ratios, variance), quick, 100_000)
        for variance, quick in ((0.1, 4000), (0.5, 4000), (1.0, 0))
    ),
    Experiment("From 90% to 95%", "prior variance", 0.1, _rises, 4000, 100_000),
]
