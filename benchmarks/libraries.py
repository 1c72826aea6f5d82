"""`select` on models in SimPy, salabim, Ciw and Mesa. It needs `pip install -e '.[bench]'`."""

from concurrent.futures import ThreadPoolExecutor

import library_models as models
import numpy as np
from harness import cases, run_sections, sized, verdict
from loky import ProcessPoolExecutor

import rsenv

STUDIES, TRUTH = sized(100, 1), sized(1500, 10)
RATES = {"systems": [2.0, 2.25], "output": "time", "maximize": False}
GENEROSITIES = {"systems": [0.2, 0.25], "maximize": False}
MODELS = {
    models.simpy_day: RATES,
    models.salabim_day: RATES,
    models.ciw_day: RATES,
    models.mesa_market: GENEROSITIES,
}


def repeatable() -> None:
    """The same seed gives the same study, and workers give the same outputs."""
    for model, asked in cases(MODELS.items()):
        first, again, shared = (
            rsenv.select(model, **asked, budget=20, confidence=None, seed=1, workers=workers)
            for workers in (1, 1, sized(2, 1))
        )
        figures = [each.to_frame().select_dtypes("number") for each in (first, shared)]
        same = first == again and np.allclose(*figures, rtol=1e-12)  # workers' outputs are added in any order
        print(f"  {model.__name__}: {verdict(same)}; notes {first.notes}")


def mistakes() -> None:
    """What a model that mishandles its seed is told."""
    for model, asked in (
        (models.simpy_with_fixed_seed, RATES),
        (models.salabim_with_default_seed, RATES),
        (models.mesa_without_seed, GENEROSITIES),
    ):
        try:
            print(f"  {model.__name__}: {rsenv.select(model, **asked, tolerance=0.2, seed=1).notes}")
        except rsenv.SimulatorError as error:
            print(f"  {model.__name__}: {error}")


def promise() -> None:
    """Two workers, with the worse system outside the tolerance by two standard errors of the truth."""
    with sized(ProcessPoolExecutor, ThreadPoolExecutor)(sized(2, 1)) as workers:
        for model, asked in sized(MODELS, {models.mesa_market: GENEROSITIES}).items():
            truth = rsenv.problem_from(model, **asked, tolerance=1, replications=TRUTH, workers=workers)
            tolerance, best = (
                max(np.ptp(truth.means) - 2 * max(truth.errors), 0.01),
                asked["systems"][np.argmin(truth.means)],
            )
            results = [
                rsenv.select(
                    model, **asked, tolerance=tolerance, seed=seed, workers=workers, budget=sized(None, 30)
                )
                for seed in range(1, STUDIES + 1)
            ]
            bad, samples = np.mean([(each.best != best, each.samples) for each in results], axis=0)
            print(
                f"  {model.__name__}: gap {np.ptp(truth.means):.3f} ± {max(truth.errors):.3f}, "
                f"{samples:.0f} samples, {bad:.1%} bad of {STUDIES}: {verdict(bad <= 0.05)}",
                flush=True,
            )


if __name__ == "__main__":
    run_sections(__doc__, repeatable, mistakes, promise)
