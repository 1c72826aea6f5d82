"""The experiments of Si and Zheng (2022): PCS against the budget (Figures 1, 3 and 4, and Appendix B).

The published values are those that the authors saved, from 1,000 runs. Theirs for `queue` come from another
service order, and theirs for OCBA from a faulty update, so those have none here. Appendix B
repeats the plots for further numbers of systems; 8 and 32 stand for those. `products` ends at 41 systems.
"""

from functools import partial

from rsenv.workbench.compare.comparison import compare
from rsenv.workbench.papers import Experiment, Figure

# (problem, systems, budget): the PCS of SEO and of uniform sampling.
SAVED = {
    ("dosage", 16, 5_000): (0.636, 0.570),
    ("dosage", 16, 20_000): (0.747, 0.703),
    ("dosage", 16, 80_000): (0.904, 0.838),
    ("dosage", 40, 5_000): (0.318, 0.269),
    ("dosage", 40, 20_000): (0.418, 0.361),
    ("dosage", 40, 80_000): (0.595, 0.494),
    ("products", 16, 250_000): (0.817, 0.746),
    ("products", 16, 500_000): (0.895, 0.830),
    ("products", 16, 1_000_000): (0.959, 0.898),
}
SYSTEMS = {"dosage": (16, 40, 128, 8, 32), "products": (16, 40, 8, 32), "queue": (16, 40, 128, 8, 32)}
BUDGETS = {
    "dosage": (5_000, 20_000, 80_000),
    "products": (250_000, 500_000, 1_000_000),
    "queue": (2_000, 4_000, 8_000),
}
_MANY, _LEAST_BUDGETS_FOR_MANY = 128, {"dosage": 20_000, "queue": 4_000}  # less pays for no first stage
_QUICK_RUNS = {
    ("dosage", 16, 5_000): 200,
    ("dosage", 16, 20_000): 200,
    ("products", 16, 250_000): 200,
    ("queue", 16, 2_000): 40,
}


def correct_selection(problem: str, systems: int, budget: int, runs: int, seed: int) -> list[Figure]:
    published = dict(zip(("seo", "equal"), SAVED.get((problem, systems, budget), (None, None)), strict=True))
    agents = ["top-two", "seo", "equal"] + ([] if problem == "products" else ["ocba-grid"])
    best, *scores = compare(problem, agents, budget=budget, systems=systems, runs=runs, seed=seed).results
    beside = best.agent, best.pcs, best.pcs_se
    return [
        Figure(f"PCS of {each.agent}", published.get(each.agent), each.pcs, each.pcs_se, *beside)
        for each in scores
    ]


def _experiment(problem: str, systems: int, budget: int) -> Experiment:
    measure = partial(correct_selection, problem, systems, budget)
    runs = _QUICK_RUNS.get((problem, systems, budget), 0), 200 if problem == "queue" else 1_000
    return Experiment(f"{problem}, {systems} systems", "budget", budget, measure, *runs)


EXPERIMENTS = [
    _experiment(problem, systems, budget)
    for problem, sizes in SYSTEMS.items()
    for systems in sizes
    for budget in BUDGETS[problem]
    if systems < _MANY or budget >= _LEAST_BUDGETS_FOR_MANY[problem]
]
