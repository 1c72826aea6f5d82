"""How many loaves to bake, when mean demand is known only from past days."""

import numpy as np

import rsenv
from rsenv.inputs import InputData

BATCHES = [80, 90, 100, 110, 120]


def profit(baked: int, mean_demand: float, rng: np.random.Generator) -> float:
    """The mean over a week. A loaf costs 1 and sells for 2."""
    demand = mean_demand * rng.gamma(16, 1 / 16, size=7)
    return float(2 * np.minimum(demand, baked).mean() - baked)


def days_demand(rng: np.random.Generator) -> float:
    """Stands in for the real world, whose mean of 103 the study is not told."""
    return 103 * rng.gamma(16, 1 / 16)


if __name__ == "__main__":
    options = {"tolerance": 1.0, "crn": True, "seed": 0}

    world = np.random.default_rng(1)
    on_record = [days_demand(world) for _ in range(40)]
    result = rsenv.select(profit, BATCHES, data=InputData(on_record, valid=(0, np.inf)), **options)
    print(f"With 40 days on record, {result.best} leads. Settled: {result.reached}.")
    print(*result.notes, sep="\n")

    stream = InputData(days_demand, cost=5, valid=(0, np.inf))
    result = rsenv.select(profit, BATCHES, data=stream, **options)
    days = result.details["data"]
    print(f"\nWith more days to be had, bake {result.best}. Settled: {result.reached}.")
    print(f"That took {days:,} days of data and {result.samples - days:,} simulated weeks.")
