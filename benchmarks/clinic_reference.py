"""Estimate the mean cost of each plan of `clinic`, by which a selection is scored."""

import numpy as np
from harness import parser_for, sized

from rsenv.problems.clinic import Clinic
from rsenv.problems.streams import draw_keys


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "--days", type=int, default=sized(2_000_000), help="for each plan; all see the same days"
    )
    days, clinic = parser.parse_args().days, Clinic()
    states = draw_keys(days, np.random.default_rng(0))
    for plan, stored in zip(clinic.designs(), -clinic.true_values(), strict=True):
        costs = -clinic.outputs(np.tile(plan, (days, 1)), states)
        print(f"{plan}: {costs.mean():.2f} ± {costs.std(ddof=1) / days**0.5:.2f} (stored: {stored:.2f})")


if __name__ == "__main__":
    main()
