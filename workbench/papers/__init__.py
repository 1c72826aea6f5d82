"""The experiments of the papers that rsenv follows. Each paper's module has a list `EXPERIMENTS`."""

from collections.abc import Callable
from dataclasses import dataclass

from rsenv.base.naming import LazyClass

_WHERE = {
    "zhou-peng": ("zhou_peng", "Zhou and Peng (2024)"),
    "si-zheng": ("si_zheng", "Si and Zheng (2022)"),
    "wang-kim-zhou": ("wang_kim_zhou", "Wang, Kim and Zhou (2024)"),
    "wu-zhou": ("wu_zhou", "Wu and Zhou (2019)"),
}
PAPERS = {name: LazyClass(f"{__name__}.{at}:EXPERIMENTS", cited) for name, (at, cited) in _WHERE.items()}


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
