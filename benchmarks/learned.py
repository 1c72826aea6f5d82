"""The shipped `learned` policy against the strongest hand-made rules."""

import numpy as np
from harness import for_cards, run_sections, verdict

from rsenv.goal import Goal
from rsenv.problems import make_problem
from rsenv.problems.scoring import Generators, run_batch
from rsenv.workbench.assembly import assemble, capped, load_method

SEED = 40_001
UNEVEN = {"known_variance": False, "noise_variance": (0.02, 0.5)}


def measure(case: str, agent: str, problem: str, goal: Goal, runs: int, guarantee=None, **settings) -> dict:
    """As `compare` does, but scored by the exact posterior where there is one: a third of the error."""
    made = make_problem(problem, **settings)
    player = assemble(load_method(agent), made.spec, goal, guarantee, made)
    sizes = np.diff(np.r_[0 : runs : made.batch_size, runs])
    parts = [
        run_batch(player, made, capped(goal, player, made), size, Generators.of(SEED, part=part), smooth=True)
        for part, size in enumerate(sizes)
    ]
    figures = {"runs": runs, "seed": SEED}
    # No decision is exactly optimal, so with no tolerance a good selection means the right system.
    success = "correct" if made.spec.kind == "inner" and not goal.tolerance else "chance_good"
    for name, field in (("samples", "samples"), ("good", success)):
        values = np.concatenate([getattr(part, field) for part in parts])
        figures |= {name: round(values.mean(), 5), f"{name}_se": round(values.std() / np.sqrt(runs), 5)}
    for_cards["learned"][case][agent] = figures
    print(
        f"{case}, {agent}: {figures['samples']:,.1f} ± {figures['samples_se']:.1f} samples, "
        f"{figures['good']:.4f} ± {figures['good_se']:.4f} good",
        flush=True,
    )
    return figures


def on_average(case: str, confidence: float, runs: int, most: float | None, **settings) -> None:
    """`most` is the target for samples; None means those of `boundary`, calibrated alike."""
    ours, theirs = (
        measure(case, agent, "normal", Goal(0, confidence), runs, **settings)
        for agent in ("learned", "boundary")
    )
    most = theirs["samples"] if most is None else most
    met = ours["samples"] <= most and ours["good"] >= confidence - 2 * ours["good_se"]
    print(f"  {ours['samples'] / theirs['samples']:.3f} of boundary's; at most {most:,.1f}: {verdict(met)}")


def normal() -> None:
    """The average promise on `normal`."""
    on_average("5 systems, 95%", 0.95, 100_000, 131)
    on_average("20 systems, 95%", 0.95, 20_000, 455, systems=20)
    on_average("2 systems, 97%", 0.97, 100_000, 48.5, systems=2)
    on_average("prior variance 0.5, 95%", 0.95, 50_000, min(292 / 4.52, 2726 / 28.8), prior_variance=0.5)


def harder() -> None:
    """More systems, unequal and estimated variances, and a higher confidence, one at a time."""
    on_average("100 systems, 95%", 0.95, 6000, None, systems=100)
    on_average("unequal, estimated variances, 95%", 0.95, 40_000, None, **UNEVEN)
    on_average("5 systems, 99%", 0.99, 60_000, None)


def hardest() -> None:
    """All three at once."""
    on_average("100 systems, unequal, estimated variances, 99%", 0.99, 2000, None, systems=100, **UNEVEN)


def budgets() -> None:
    """Fixed budgets of twice the first stage."""
    for systems, runs in ((5, 200_000), (20, 30_000), (100, 4000)):
        case, goal = f"{systems} systems, budget {20 * systems}", Goal(0, None, 20 * systems)
        ours, *theirs = (
            measure(case, agent, "normal", goal, runs, systems=systems)["good"]
            for agent in ("learned", "ocba", "kg", "aoap", "top-two")
        )
        print(f"  {ours - max(theirs):+.4f} on the best of them: {verdict(ours >= max(theirs))}")


def rules() -> None:
    """As the allocator under the other two promises, with estimated variances and a tolerance of 0.05."""
    for guarantee in ("posterior", "certified"):
        for systems, runs in ((5, 10_000), (20, 3000)):
            for agent in ("learned", "top-two", "ocba"):
                case = f"{systems} systems, unequal, estimated variances, {guarantee}"
                measure(case, agent, "normal", Goal(0.05, 0.95), runs, guarantee, systems=systems, **UNEVEN)


def inner() -> None:
    """Inner decisions, which training never saw."""
    ours, _ = (
        measure("newsvendor, 90%, posterior", agent, "newsvendor", Goal(0.1, 0.9), 1000, "posterior")
        for agent in ("learned", "top-two")
    )
    print(f"  at most 10,000: {verdict(ours['good'] >= 0.9 and ours['samples'] <= 10_000)}")
    for problem, budget, runs in (("dosage", 4000, 3000), ("queue", 2500, 300), ("products", 125_000, 1000)):
        ours, theirs = (
            measure(f"{problem}, budget {budget}", agent, problem, Goal(0, None, budget), runs)["good"]
            for agent in ("learned", "top-two")
        )
        print(f"  {ours - theirs:+.4f} on top-two: {verdict(ours >= theirs)}")


if __name__ == "__main__":
    run_sections(__doc__, normal, harder, hardest, budgets, rules, inner)
