"""Constraints, a baseline, the top few and a relative tolerance: samples and errors, certified at 95%."""

from dataclasses import dataclass, replace

import numpy as np
from harness import cases, compare, run_sections, verdict

import rsenv
from rsenv.problems import make_problem
from rsenv.problems.questions import Constrained, WithLoad
from rsenv.problems.servers import mean_wait
from rsenv.workbench.assembly import usual_agent

SEED = 150_000
CLASSICAL = {"constrained": "ak", "standard": "kim", "shortlist": "ocba-m", "relative": "kn-relative"}


class _WithEvents(WithLoad):
    def simulate(self, calls, rng):
        happened = rng.random(len(calls.run)) < self.load[calls.run, calls.arm]
        return replace(super().simulate(calls, rng), others={"load": 1.0 * happened})


@dataclass(frozen=True)
class ChanceConstrained(Constrained):
    """The load is 0 or 1. Its chance must be at most 5%, give or take 2%."""

    def asks(self):
        return super().asks() | {"subject_to": [rsenv.at_most("load", 0.05, tolerance=0.02)]}

    def draw(self, runs, rng):
        drawn = super().draw(runs, rng)
        return _WithEvents(**vars(drawn) | {"load": 0.05 + 0.02 * drawn.load / self.delta})


def show(case: str, problem, classical: str, runs: int, asked: dict | None = None, **settings):
    """The default of `select`, and the classical procedure."""
    made, asked = make_problem(problem, **settings), asked or {}
    default = usual_agent(made.spec, made.goal(0.95, None, **asked), "certified")
    ours, theirs = compare(made, [default, classical], runs=runs, seed=SEED, **asked).results
    figures = (
        f"{it.agent} {it.samples:,.0f} ± {it.samples_se:,.0f}, {1 - it.pgs:.1%} ± {it.pgs_se:.1%} bad"
        for it in (ours, theirs)
    )
    print(f"  {case}: {'; '.join(figures)}; promise {verdict(ours.pgs >= 0.95)}", flush=True)
    return ours, theirs


def spaced() -> None:
    """Ten systems, a tolerance apart."""
    for problem, classical in CLASSICAL.items():
        ours, theirs = show(problem, problem, classical, 2000)
        print(f"    {ours.samples / theirs.samples:.2f} of its: {verdict(ours.samples <= theirs.samples)}")


def hardest() -> None:
    """Wrong answers that are wrong by a thousandth of a tolerance."""
    settings_by_problem = [
        ("constrained", {"systems": 3}),
        ("constrained", {}),
        ("constrained", {"layout": "infeasible", "systems": 2}),
        ("constrained", {"layout": "infeasible"}),
        ("constrained", {"systems": 3, "skew": 1.0}),
        ("constrained", {"layout": "infeasible", "skew": 1.0}),
        ("constrained", {"layout": "infeasible", "systems": 3, "skew": 1.5}),
        ("standard", {"systems": 2}),
        ("standard", {}),
        ("standard", {"systems": 2, "lead": -0.001}),
        ("standard", {"lead": -0.001}),
        ("shortlist", {"systems": 4, "places": 2}),
        ("shortlist", {}),
        ("relative", {"systems": 2}),
        ("relative", {"systems": 2, "level": -12.5}),
        ("relative", {"systems": 2, "level": 1.0}),
        ("relative", {}),
    ]
    for problem, settings in cases(settings_by_problem):
        runs = 4000 if "systems" in settings else 1000
        show(f"{problem} {settings}", problem, CLASSICAL[problem], runs, **{"layout": "edge"} | settings)
    for layout, systems in cases((("edge", 3), ("infeasible", 2), ("infeasible", 10))):
        problem = ChanceConstrained(layout=layout, systems=systems)
        show(f"a chance, {layout}, {systems} systems", problem, "ak", 1000)


def simulations() -> None:
    """The questions on real simulations."""
    models = ("clinic", 200, "2%", {}), ("inventory", 200, "0.2%", {}), ("flow-line", 100, "3%", {"size": 8})
    for problem, runs, share, settings in cases(models):
        optima = make_problem(problem, **settings).draw(1, np.random.default_rng(0)).optima()[0]
        for asked, classical in (
            ({"top": 3}, "ocba-m"),
            ({"baseline": int(np.argsort(-optima)[2])}, "kim"),
            ({"tolerance": share}, "kn-relative"),
        ):
            show(f"{problem} {asked}", problem, classical, runs, asked, **settings)


def erlang() -> None:
    """The fewest servers whose mean wait is under a limit, with four arrivals in a mean service time."""
    staff = make_problem("servers").staff
    waits = mean_wait(staff, 4.0)
    for limit in cases((0.6, 0.2, 0.05, waits[1], waits[1] / 1.1 / 1.001)):
        case = f"limit {limit:.4f}, for which Erlang's formula gives {staff[waits <= limit][0]}"
        print(f"    exactly that in {show(case, 'servers', 'ak', 400, limit=float(limit))[0].pcs:.1%}")


if __name__ == "__main__":
    run_sections(__doc__, spaced, hardest, simulations, erlang)
