"""`flow-line`, `gsp` and `kt` against published figures: docs/results/plain.md.

python benchmarks/many_systems.py [SECTION ...]
"""

import numpy as np
from harness import compare, run_sections, sized, verdict

from rsenv.agents import KT
from rsenv.problems.flow_line import throughputs

SEED, RUNS = 13_100, 4
TINY_LINE = {"size": 4, "confidence": 0.95, "budget": 600}
PUBLISHED = {20: (3_249, 5.7761, 6, 21), 50: (57_624, 15.6976, 12, 43)}
PYPRS = {("gsp", False): 454_000, ("kt", False): 226_000, ("kt", True): 126_000}


def truth() -> None:
    """The designs, the best throughput, and how many designs lie within 0.01 and 0.1 of it."""
    for size, published in PUBLISHED.items():
        gaps = (values := throughputs(sized(size, 4))).max() - values
        ours = len(values), round(float(values.max()), 4), int(sum(gaps <= 0.01)), int(sum(gaps <= 0.1))
        print(f"  size {size}: {ours}, published {published}: {verdict(ours == published)}")


def counts() -> None:
    """Replications at tolerance 0.1 and 95%; must lie within 25% of PyPRS's, or be explained."""
    for (name, crn), theirs in PYPRS.items():
        catch_up: list[int] = []

        class Watched(KT):
            def _seat(self, evidence, kept, run, systems, catch_up=catch_up):
                super()._seat(evidence, kept, run, systems)
                seated = ~kept.out[run]
                catch_up.append(np.sum(kept.before[run][seated]) - evidence.outputs.count[run, systems].sum())

        agent = Watched if name == "kt" else name
        (score,) = compare(
            "flow-line", [agent], crn=crn, runs=RUNS, seed=SEED, **sized({}, TINY_LINE)
        ).results
        print(
            f"  {name}, crn={crn}: {score.samples:,.0f} ± {score.samples_se:,.0f}, PGS {score.pgs:g}; "
            f"{sum(catch_up) / RUNS:,.0f} only bring winners to the same count; PyPRS {theirs:,}: "
            f"{verdict(abs(score.samples / theirs - 1) <= 0.25)}",
            flush=True,
        )


if __name__ == "__main__":
    run_sections(__doc__, truth, counts)
