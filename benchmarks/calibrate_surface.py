"""The constants of `rsenv.models.risk.Calibrated`, from runs on the family `surfaces` alone."""

from functools import cache, partial

import numpy as np
from harness import parser_for, sized
from scipy.optimize import minimize
from scipy.special import logit

from rsenv.agents.allocators.surface import SurfaceSearch
from rsenv.core import Ruled
from rsenv.loop import carry_out, charge
from rsenv.models.risk import Signs, least_risk
from rsenv.problems.scoring import Generators, Purpose, opened
from rsenv.problems.surfaces import SIZES, Surfaces
from rsenv.rules.base import SpendBudget
from rsenv.workbench.executors.jobs import run_jobs

MOST_CALLS, CONFIDENCE = sized(5000, 300), 0.95


problem = cache(Surfaces.numbered)


def trace(seed: int) -> np.ndarray:
    """Each round's calls, loss, least risk and Signs, until long after any sensible stop."""
    made, streams, rows = problem(seed % (44 * len(SIZES))), Generators.of(seed, Purpose.CALIBRATION), []
    instances, evidence = opened(made, made.goal(CONFIDENCE, None), 1, streams)
    agent, means = Ruled(SurfaceSearch(), SpendBudget()), instances.optima()[0]
    while True:
        belief = evidence.belief()
        own = 1 - evidence.goal.question.chance_good(evidence, belief, belief.choice)
        signs = Signs.of(evidence.record, belief, own)
        rows.append(
            [
                evidence.samples[0],
                means.max() - means[belief.leader[0]],
                *least_risk(belief, own),
                *np.ravel(signs),
            ]
        )
        if evidence.samples[0] > MOST_CALLS or (own < 5e-4 and evidence.samples[0] > 300):
            return np.array(rows)
        paid, _ = charge(evidence, agent.allocate(evidence, belief, None, streams.agent))
        instances.answer(carry_out(evidence, paid), streams.noise)


def regression(traces: list[np.ndarray]) -> np.ndarray:
    # Only rounds in which a stop is in question: the few bad ones far beyond would flatten the slope.
    rows = np.vstack([each[(each[:, 3] > np.log(1e-6)) & (each[:, 2] < 1)] for each in traces])
    signs, is_bad = np.c_[np.ones(len(rows)), rows[:, 3:]], rows[:, 1] > 1

    def loss(weights: np.ndarray) -> float:
        return (np.logaddexp(0, odds := signs @ weights) - is_bad * odds).sum() + weights[1:] @ weights[1:]

    return minimize(loss, np.zeros(signs.shape[1])).x


def stops(traces: list[np.ndarray], weights: np.ndarray, confidence: float) -> np.ndarray:
    """The calls and the loss where these weights stop each run, or else where its trace ends."""
    found = []
    for each in traces:
        is_due = (weights[0] + each[:, 3:] @ weights[1:] <= logit(1 - confidence)) & (
            each[:, 2] <= 1 - confidence
        )
        found.append(each[np.argmax([*is_due[:-1], True]), :2])
    return np.array(found)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=sized(1056, 4))
    parser.add_argument("--workers", type=int, default=sized(2, 1))
    given = parser.parse_args()
    traces = list(run_jobs((partial(trace, seed) for seed in range(given.runs)), given.workers))
    weights = regression(traces)
    # Stopping at the first low risk selects the regression's errors, so whole runs set the intercept.
    weights[0] -= 1.5
    for _ in range(100):
        calls, loss = stops(traces, weights, CONFIDENCE).T
        if ((loss > 1) & (calls <= MOST_CALLS)).sum() <= (1 - CONFIDENCE) * (calls <= MOST_CALLS).sum():
            break
        weights[0] += 0.03
    print(
        f"weights {dict(zip(Signs._fields, weights[1:].round(2).tolist(), strict=True))}, intercept "
        f"{weights[0]:.2f}"
    )


if __name__ == "__main__":
    main()
