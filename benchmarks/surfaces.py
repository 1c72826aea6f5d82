"""docs/results/surfaces.md: one model over the factors, against first stages and against Optuna."""

import time
from collections import defaultdict
from itertools import product

import numpy as np
from harness import (
    Rows,
    apart,
    cases,
    mean,
    of,
    outcome,
    peak_megabytes,
    ratio,
    run_page,
    samples,
    scaled,
    share,
    sized,
)
from records import Figure, Row

import rsenv
from rsenv.core import Calls
from rsenv.problems import make_problem
from rsenv.problems.scoring import Generators, run_batch
from rsenv.problems.surfaces import SHAPES
from rsenv.workbench.assembly import assemble, load_method, usual_agent

SEED, CAP = 271_000, 200_000
SMALL = {"size": 7}  # a flow line for the tiny size


def score(problem, agent, runs, guarantee="posterior", cap=CAP, **options):
    terms = {"guarantee": guarantee, "confidence": 0.95, "budget": sized(cap, 1000), "seed": SEED} | options
    return rsenv.compare(problem, [agent], runs=scaled(runs), **terms)[agent]


def today(problem, runs, guarantee="posterior", **options):
    """What `select` does without a surface."""
    agent = usual_agent(problem.spec, problem.goal(0.95, None), guarantee)
    return score(problem, agent, runs, guarantee, **options)


def flow_line(size):
    return make_problem("flow-line", **sized({"size": size}, SMALL))


def row(name, problem, runs, runs_today):
    ours = score(problem, "surface", runs)
    found = {"problem": name, "systems": problem.spec.systems, "runs": ours.runs} | outcome(ours)
    return found | (outcome(today(problem, runs_today), "no surface") if runs_today else {})


def posterior() -> Rows:
    listed = (
        ("`flow-line`", lambda: flow_line(12), 200, 10),
        ("`flow-line`", lambda: flow_line(20), 100, 4),
        ("`inventory`", lambda: make_problem("inventory"), 100, 100),
        ("`clinic-shifts`", lambda: make_problem("clinic-shifts"), 60, 5),
        ("`network`, where it is not the default", lambda: make_problem("network"), 100, 100),
    )
    for name, make, *runs in cases(listed):
        yield row(name, make(), *runs)


def large() -> Rows:
    listed = (
        ("`flow-line`", lambda: flow_line(50), 20),
        ("`inventory`", lambda: make_problem("inventory", policies=10_000), 100),
    )
    for name, make, runs in cases(listed):
        yield row(name, make(), runs, 0)


def outcomes(problem, runs, confidence=0.95):
    goal = problem.goal(confidence, sized(20_000, 200))
    agent = assemble(load_method("surface"), problem.spec, goal, "posterior", problem)
    return run_batch(
        agent, problem, goal, runs, Generators.of(SEED + problem.spec.systems + len(problem.shape))
    )


def family() -> Rows:
    sizes = cases([(1, 150), (2, 900), (3, 1700), (5, 2000), (7, 1200), (10, 1000)])
    for shape, confidence in cases([*product(list(SHAPES)[:-1], [0.95]), ("any", 0.8), ("any", 0.99)]):
        made = (
            make_problem("surfaces", factors=size, systems=systems, shape=shape, crn=crn, surface=True)
            for (size, systems), crn in product(sizes, (True, False))
        )
        found = [outcomes(each, scaled(9 if each.crn else 3), confidence) for each in made]
        calls, good = (np.concatenate([vars(each)[name] for each in found]) for name in ("samples", "good"))
        figures = {"runs": len(calls), "median samples": float(np.median(calls)), "samples": mean(calls)}
        yield {"shape": shape, "confidence": confidence} | figures | {"good": share(good)}


def useless() -> Rows:
    for systems, runs in cases([(30, 150), (300, 100)]):
        problem = make_problem("surfaces", systems=systems, shape="shuffled")
        ours, theirs = score(problem, "surface", runs, cap=30_000), today(problem, runs, cap=30_000)
        yield (
            {"systems": systems}
            | outcome(ours)
            | outcome(theirs, "no surface")
            | {"ratio": ratio(samples(ours), samples(theirs))}
        )


def stocked(plan, rng):
    """A day's cost of a shop's stock and staff, with a charge on the few days when it runs out."""
    demand, queue = rng.normal(100, 15), rng.gamma(4, 60 / plan.staff)
    return plan.stock + 9 * plan.staff + queue + 300 * (demand > plan.stock)


def shop():
    plans = rsenv.grid(stock=range(100, 160, 3), staff=range(2, 10))
    return rsenv.problem_from(
        stocked, sized(plans, plans[::4]), maximize=False, tolerance=5, replications=sized(3000, 50)
    )


def penalties() -> Rows:
    problem = shop()
    for guarantee in cases(["posterior", "screened"]):
        theirs = today(problem, 40, guarantee.replace("screened", "certified"))
        yield (
            {"promise": guarantee}
            | outcome(score(problem, "surface", 100, guarantee))
            | outcome(theirs, "no surface")
        )


def screened() -> Rows:
    for name, make, runs in cases(
        [
            ("`flow-line`", lambda: flow_line(20), 100),
            ("`clinic-shifts`", lambda: make_problem("clinic-shifts"), 20),
            ("`network`", lambda: make_problem("network"), 60),
        ]
    ):
        problem = make()
        ours, theirs = score(problem, "surface", runs, "screened"), today(problem, 4, "certified")
        yield (
            {"problem": name, "systems": problem.spec.systems, "runs": ours.runs}
            | outcome(ours)
            | outcome(theirs, "certified")
        )


def optuna_loss(name, problem, sampler, budget, replications, seed):
    """Every trial has the same streams, and the answer is the system of the best mean."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    streams, designs = Generators.of(seed), problem.designs()
    instances, places = (
        problem.draw(1, streams.truth),
        {tuple(it): at for at, it in enumerate(designs.tolist())},
    )
    seen = defaultdict(list)

    def design_of(trial):
        if name == "clinic-shifts":
            return tuple(
                trial.suggest_int(it, *ends)
                for it, ends in zip(
                    problem.factor_names, np.c_[designs.min(0), designs.max(0)].tolist(), strict=True
                )
            )
        # The flow line's rates and places add up to its size, so the second rate is a share of what is left.
        size, r1 = problem.size, trial.suggest_int("r1", 1, problem.size - 2)
        r2, b2 = (
            1 + round(trial.suggest_float("r2", 0, 1) * (size - r1 - 2)),
            trial.suggest_int("b2", 1, size - 1),
        )
        return r1, r2, size - r1 - r2, b2, size - b2

    def objective(trial):
        system = places[design_of(trial)]
        numbers = len(seen[system]) + np.arange(replications)  # a repeated trial goes on to new streams
        calls = Calls(np.zeros(replications, int), np.full(replications, system), stream=numbers)
        seen[system] += instances.simulate(calls, streams.noise).value.tolist()
        return np.mean(seen[system])

    kind = optuna.samplers.TPESampler if sampler == "TPE" else optuna.samplers.GPSampler
    optuna.create_study(direction="maximize", sampler=kind(seed=seed)).optimize(
        objective, budget // replications
    )
    optima = instances.optima()[0]
    return optima.max() - optima[max(seen, key=lambda at: np.mean(seen[at]))]


def optuna_at_its_best(name, problem, sampler, budget, trials, runs) -> Row:
    """The replications a trial are chosen on the same runs that are scored, which favours Optuna."""
    seeds = range(SEED, SEED + scaled(runs))
    losses = {
        each: mean([optuna_loss(name, problem, sampler, budget, each, seed) for seed in seeds])
        for each in (budget // count for count in sized(trials, (4,)))
    }
    best = min(losses, key=lambda each: losses[each].value)
    return of(sampler, {"replications": best, "loss": losses[best]})


def budgets() -> Rows:
    for name, budget in cases(product(["flow-line", "clinic-shifts"], [500, 2000])):
        problem, budget = flow_line(20) if name == "flow-line" else make_problem(name), sized(budget, 100)
        ours = score(problem, "surface", 50, None, confidence=None, budget=budget)
        found = {"problem": f"`{name}`", "budget": budget, "loss": Figure(ours.gap, ours.gap_se)}
        found |= optuna_at_its_best(name, problem, "TPE", budget, (25, 50, 100), 50)
        yield found | optuna_at_its_best(name, problem, "GP", budget, (25, 50), 12.5)


def own_time(size, seed):
    problem = flow_line(size)
    designs, spent = problem.designs(), [0.0]

    def simulate(design, rng):
        began = time.process_time()
        output = problem.outputs(np.array([design]), rng.integers(2**63, size=1).astype(np.uint64))[0]
        spent[0] += time.process_time() - began
        return output

    options = {"tolerance": 0.1, "guarantee": "posterior", "seed": seed, "budget": sized(None, 200)}
    rsenv.select(
        simulate, list(map(tuple, designs[:: len(designs) // 100 + 1].tolist())), **options | {"budget": 100}
    )  # compiles
    began, spent[0] = time.process_time(), 0.0
    result = rsenv.select(simulate, list(map(tuple, designs.tolist())), **options)
    return len(designs), result.samples, time.process_time() - began - spent[0], peak_megabytes()


def speed() -> Rows:
    for size, runs in cases([(20, 4), (50, 3)]):
        systems, calls, seconds, megabytes = np.array(
            [apart(own_time, size, SEED + run) for run in range(scaled(runs))]
        ).T
        yield {
            "systems": int(systems[0]),
            "samples": mean(calls),
            "our time": mean(seconds, "s"),
            "peak memory, MB": float(megabytes.max().round()),
        }


if __name__ == "__main__":
    run_page(__doc__, posterior, large, family, useless, penalties, screened, budgets, speed)
