"""Which of three shops to open, when each would also set its own price.

python examples/pricing.py
rsenv select examples/pricing.py:profit --systems examples/pricing.py:SHOPS --bounds 4,12 --tolerance 3
"""

import numpy as np

import rsenv

# Visitors in a day, the price at which none would buy, and the rent.
SITES = {"station": (60, 13.0, 35.0), "mall": (45, 16.0, 45.0), "harbour": (25, 20.0, 40.0)}
SHOPS = list(SITES)
UNIT_COST = 3.0


def profit(shop: str, price: float, rng: np.random.Generator) -> tuple[float, float]:
    """One day's profit, and its derivative with respect to the price."""
    visitors, ceiling, rent = SITES[shop]
    crowd = rng.poisson(visitors)
    sold = crowd * (1 - price / ceiling)
    return (price - UNIT_COST) * sold - rent, sold - (price - UNIT_COST) * crowd / ceiling


def profit_alone(shop: str, price: float, rng: np.random.Generator) -> float:
    return profit(shop, price, rng)[0]


if __name__ == "__main__":
    print(rsenv.select(profit, SHOPS, bounds=(4, 12), tolerance=3, seed=1))
    # Without a gradient, common random numbers keep the finite differences sharp.
    print(rsenv.select(profit_alone, SHOPS, bounds=(4, 12), tolerance=3, crn=True, seed=1))
