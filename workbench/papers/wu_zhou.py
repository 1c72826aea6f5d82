"""The experiments of Wu and Zhou (2019): Theorem 1, and SE-IU's running time against σ (their Figure 3)."""

import math
from functools import partial
from typing import Any

import numpy as np

from rsenv.agents.procedures.se_iu import SEIU
from rsenv.core import Allocation, Goal, Inputs, blank_evidence
from rsenv.estimates.inputs.moving_average import limiting_variance, moving_average
from rsenv.estimates.inputs.planes import Planes
from rsenv.loop import carry_out, charge
from rsenv.problems.quadratic_input import QuadraticInput
from rsenv.problems.scoring import Generators
from rsenv.sampling.probes import CallOrder
from rsenv.spec.inputs import calls_to_reach
from rsenv.workbench.compare.comparison import compare
from rsenv.workbench.papers import Experiment, Figure
from rsenv.workbench.reports.fields import Score

DISCARD_SHARES = (0.0, 0.2, 0.5, 0.8)
SIGMAS = (0.1, 0.2, 0.3, 0.4, 0.5)
_STAGES = 1000
_RUNS_AT_ONCE = 500


def estimator_variance(discard: float, runs: int, seed: int) -> list[Figure]:
    """n times the variance of the moving average after 1,000 stages, for a design 2 away from the mean."""
    problem = QuadraticInput(systems=2, theta=2.0)
    spec, estimates = problem.spec, []
    for part, size in enumerate(np.diff(np.r_[0:runs:_RUNS_AT_ONCE, runs]).tolist()):
        streams = Generators.of(seed, part=part)
        evidence = blank_evidence(spec, Goal(confidence=0.95), size)
        stages = np.tile([0, _STAGES, _STAGES], (size, 1))
        paid, _ = charge(evidence, Allocation(stages, detail=CallOrder(probing=False, staged=True)))
        problem.draw(size, streams.truth).answer(carry_out(evidence, paid), streams.noise)
        estimates.append(moving_average(Planes.of(evidence.estimator), discard).mean[:, 1])
    deviation, steepness = (float(each[1]) for each in problem.ideal_constants().within(0.0))
    limit = limiting_variance(discard, (steepness * problem.sigma) ** 2, deviation**2)
    found = _STAGES * float(np.concatenate(estimates).var(ddof=1))
    return [Figure("n × variance of the moving average", limit, found, found * math.sqrt(2 / (runs - 1)))]


def stages_in(score: Score, ideal: bool) -> tuple[float, float]:
    """The stages behind se-iu's samples on `quadratic-input`, and their standard error."""
    spec, stages = QuadraticInput().spec, np.arange(math.ceil(score.samples))
    samples = stages + spec.systems * calls_to_reach(stages, 0 if ideal else Inputs.of(spec).size)
    mean, lower = np.interp([score.samples, score.samples - score.samples_se], samples, stages)
    return float(mean), float(mean - lower)


def running_time(sigma: float, runs: int, seed: int) -> list[Figure]:
    """The paper gives no number: only that PCS is close to 1, and that stages grow roughly as σ².

    Its replications are independent. It has one initial stage, which is too few to estimate constants from.
    """
    common: dict[str, Any] = {"sigma": sigma, "runs": runs, "seed": seed}
    best, figures = compare("quadratic-input", ["se-iu-pairwise"], **common).results[0], []
    beside = best.agent, best.samples, best.samples_se
    for name, agent in (("ideal se-iu", SEIU(ideal=True, first_stage=1)), ("plug-in se-iu", SEIU())):
        ours = compare("quadratic-input", [agent], crn=False, **common).results[0]
        figures += [
            Figure(f"PCS of {name}", None, ours.pcs, ours.pcs_se, best.agent, best.pcs, best.pcs_se),
            Figure(f"stages of {name}", None, *stages_in(ours, agent.ideal)),
            Figure(f"samples of {name}", None, ours.samples, ours.samples_se, *beside),
        ]
    return figures


EXPERIMENTS = [
    *(
        Experiment("Theorem 1", "discard", discard, partial(estimator_variance, discard), 2000, 20_000)
        for discard in DISCARD_SHARES
    ),
    *(Experiment("Figure 3", "sigma", sigma, partial(running_time, sigma), 100, 1000) for sigma in SIGMAS),
]
