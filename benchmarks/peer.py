"""KN from the package sim-tools, on the problem `normal`."""

import numpy as np
from sim_tools.ovs.indifference_zone import KN
from sim_tools.ovs.toy_models import custom_gaussian_model

DEVIATION = np.sqrt(0.1)


def one_run(rng: np.random.Generator) -> tuple[int, bool]:
    """Its samples, and whether it selected the best. `rng` draws the means only."""
    means = rng.normal(0, DEVIATION, 5)
    procedure = KN(custom_gaussian_model(means, [DEVIATION] * 5), n_designs=5, delta=0.05, alpha=0.05, n_0=10)
    selected = procedure.solve()[0]
    return procedure._allocations.sum(), selected == means.argmax()
