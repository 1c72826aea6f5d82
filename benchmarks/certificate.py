"""The certified rule: its samples, and its share of bad certificates, at 95%.

Unless a line says otherwise, these are `select`'s defaults: its agent, shared streams, estimated variances.
"""

import resource
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
from certificate_cases import (
    OUTSIDE,
    Penalty,
    Shaped,
    Stored,
    clinic,
    exponential,
    flat,
    inventory,
    normal,
    random_means,
    rare_defects,
    skewed_services,
    student,
)
from harness import TINY, cases, compare, run_sections, sized, verdict

import rsenv
from rsenv.problems import make_problem
from rsenv.problems.flow_line import designs, replicate, throughputs
from rsenv.workbench.assembly import usual_agent

SEED = 110_000
MEASURING_DAYS = 2  # the seed of the stored days; tuning has others
RELEASE_ON_THE_CLINIC = 18_238  # ± 227: the default of release 0.1, in 1,000 studies on those days


def score(problem, tolerance, runs, agent=None, guarantee="certified"):
    agent = agent or usual_agent(problem.spec, rsenv.Goal(tolerance, 0.95), guarantee)
    return compare(problem, [agent], guarantee=guarantee, tolerance=tolerance, runs=runs, seed=SEED)[agent]


def figures(found) -> str:
    return f"{found.samples:,.0f} ± {found.samples_se:,.0f}, {1 - found.pgs:.1%} ± {found.pgs_se:.1%} bad"


def show(name, problem, tolerance, runs, most=None, times_kn=None, bad=0.05, with_kn=True) -> None:
    ours, met = score(problem, tolerance, runs), []
    parts = [
        figures(ours),
        f"separate streams {figures(score(replace(problem, crn=False), tolerance, runs))}",
    ]
    if with_kn:
        parts.append(f"KN {figures(kn := score(problem, tolerance, runs, 'kn'))}")
    if most:
        met.append(f"at most {most:,.0f}: {verdict(ours.samples <= most)}")
    if times_kn:
        met.append(
            f"{ours.samples / kn.samples:.2f} times KN: {verdict(ours.samples <= times_kn * kn.samples)}"
        )
    if bad:
        met.append(f"at most {bad:.0%} bad: {verdict(1 - ours.pgs <= bad)}")
    print(f"{name}, {runs:,} runs: {'; '.join(parts + met)}", flush=True)


def random() -> None:
    """`normal`, tolerance 0.05."""
    for systems, runs, most in cases(((2, 20_000, 115), (5, 5000, 315), (20, 2000, 780))):
        show(f"{systems} systems", random_means(systems), 0.05, runs, most)


def close() -> None:
    """Tied systems, and rivals just outside the tolerance, which is in standard deviations."""
    for systems, runs in cases(((2, 10_000), (5, 2000), (10, 1000))):
        for tolerance in cases((0.5, 0.2)):
            for name, lead in (("tied", 0.0), ("outside", tolerance * OUTSIDE)):
                show(
                    f"{systems} {name}, tolerance {tolerance}",
                    Shaped(systems, lead),
                    tolerance,
                    runs,
                    times_kn=1.5,
                )
    show("coins, range stated", make_problem("coins", crn=True), 0.1, 10_000, times_kn=1.5)


def shapes() -> None:
    """Rivals just outside the tolerance, on outputs for which the promise is proved."""
    for shape in cases((normal, student, flat)):
        for systems, scales, tolerance in (
            (2, (1, 1), 1.0),
            (2, (1, 0.1), 0.1),
            (2, (0.1, 1), 0.1),
            (5, (1, 1), 0.5),
        ):
            problem = Shaped(systems, tolerance * OUTSIDE, shape, scales)
            show(
                f"{shape.__name__}, {systems} systems, deviations {scales}, tolerance {tolerance}",
                problem,
                tolerance,
                4000,
            )
    show("flat, range stated", Shaped(2, 0.1 * OUTSIDE, flat, output_range=(-2, 2)), 0.1, 4000)
    show("coins, 0.05 and 0.029", make_problem("coins", best=0.05, others=0.0299, crn=True), 0.02, 4000)


def skewed() -> None:
    """Outputs for which only the guard stands, or a stated range."""
    for sigma, runs, bad in ((1, 10_000, 0.06), (1.5, 10_000, 0.10), (2, 2000, None)):
        show(f"lognormal, σ = {sigma}", make_problem("lognormal", sigma=sigma), 0.297, runs, bad=bad)
    show(
        "lognormal, σ = 1.5 and 1", make_problem("lognormal", sigma=1.5, best_sigma=1), 0.297, 4000, bad=None
    )
    show("5 exponential costs, 3 deviations apart", Shaped(5, 3.0, exponential), 0.1, 1000, bad=None)
    for chance in cases((0.01, 0.05)):
        # The worse plan saves 2 on most days, and loses 4 a day on average to its penalty.
        problem = Shaped(2, 2.0, Penalty(chance), (0.0, 4 / chance), output_range=(-4 / chance, 5))
        show(f"a penalty on {chance:.0%} of days, range stated", problem, 2 / OUTSIDE, 4000)
        show("  with no range", replace(problem, output_range=None), 2 / OUTSIDE, 4000, bad=None)


def simulations() -> None:
    """Stored days of the clinic and of SimOpt's SSCONT, tolerance 10; and the flow line, tolerance 0.1."""
    show("the clinic", Stored(clinic, MEASURING_DAYS), 10, 1000, RELEASE_ON_THE_CLINIC / 5)
    show("SSCONT", Stored(inventory, MEASURING_DAYS), 10, 1000)
    show("flow-line", line := make_problem("flow-line", size=sized(20, 4)), 0.1, 10, 48_000, with_kn=False)
    for crn in (True, False):
        found = score(replace(line, crn=crn), 0.1, 10, guarantee="posterior")
        print(f"  posterior, crn={crn}: {figures(found)}")


def inputs() -> None:
    """Bad certificates from a small set of input data."""
    for case, most in ((rare_defects, 0.05), (skewed_services, 0.10)):
        bad, runs = np.mean([case(SEED + run) for run in range(sized(400, 1))]), 400
        print(f"{case.__name__}: {bad:.1%} ± {(bad * (1 - bad) / runs) ** 0.5:.1%}; {verdict(bad <= most)}")


def large() -> None:
    """`select` on the flow line of 57,624 systems, in a process of its own: under 5 minutes and 2 GB."""
    if TINY:
        select_on_the_large_line(4)
    else:
        subprocess.run([sys.executable, __file__, "--large"], check=True)


def select_on_the_large_line(size: int = 50) -> None:
    lines, simulating, started = designs(size), 0.0, time.perf_counter()

    def simulate(system, rng):
        nonlocal simulating
        begun = time.perf_counter()
        output = replicate(lines[system], rng.integers(2**64, dtype=np.uint64))
        simulating += time.perf_counter() - begun
        return output

    result = rsenv.select(simulate, range(len(lines)), tolerance=0.1, seed=SEED)
    seconds, gigabytes = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    )
    overhead, truth = 1000 * (seconds - simulating) / result.samples, throughputs(size)
    print(f"{result.samples:,} samples, {truth.max() - truth[result.best]:.3f} from the best")
    print(f"{seconds:.0f} s, {gigabytes:.2f} GB: {verdict(seconds < 300 and gigabytes < 2)}")
    print(f"{overhead:.3f} ms of overhead a replication: {verdict(overhead < 0.3)}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--large"]:
        select_on_the_large_line()
    else:
        run_sections(__doc__, random, close, shapes, skewed, simulations, inputs, large)
