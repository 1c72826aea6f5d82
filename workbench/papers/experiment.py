"""How a paper's experiments are described. Each paper's module has a list `EXPERIMENTS`."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One number of a paper, ours for the same procedure, and our best method's on the same problem.

    quantity: what is measured, and of which procedure: "PCS of seo". `published` is None where the paper
    gives no number, and `best` where no other method is run.
    """

    quantity: str
    published: float | None
    ours: float
    ours_se: float
    best_agent: str | None = None
    best: float | None = None
    best_se: float | None = None


@dataclass(frozen=True)
class Experiment:
    """One point of a table or plot: `axis` = `at`, as in "budget" = 5000.

    `measure(runs, seed)` runs it in one process. `quick_runs` is 0 if the quick form leaves it out.
    """

    table: str
    axis: str
    at: float
    measure: Callable[[int, int], list[Figure]]
    quick_runs: int
    full_runs: int
