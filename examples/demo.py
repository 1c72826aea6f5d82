"""What `make demo` shows: a selection, one with an inner decision, and a comparison with KN and Rinott."""

import runpy
from pathlib import Path

import rsenv


def day(servers, rng):
    """Wages, plus a cost of waiting."""
    return 4 * servers + rng.gamma(9, 12 / servers**1.5)


if __name__ == "__main__":
    print("1. How many servers make a day cheapest?\n")
    print(rsenv.select(day, [2, 4, 6, 12], tolerance=1, maximize=False, seed=1))

    print("\n2. Which shop earns most, when each also sets its price x between 4 and 12?\n")
    shops = runpy.run_path(str(Path(__file__).with_name("pricing.py")))
    print(rsenv.select(shops["profit"], shops["SHOPS"], bounds=(4, 12), tolerance=3, seed=1))

    print(
        "\n3. How many samples do our policy and two classical procedures need to be right 95% of the time?\n"
    )
    print(rsenv.compare("normal", ["learned", "kn", "rinott"], runs=2000))
