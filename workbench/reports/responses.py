"""Each contender's outputs against its decision, thinned and averaged for a plot."""

from typing import NamedTuple

import numpy as np

from rsenv.core import Array
from rsenv.workbench.reports.fields import Response

_BINS, _DOTS_PER_BIN = 40, 25


class Profile(NamedTuple):
    """Along one coordinate; each is (2, N), a row of decisions and a row of outputs."""

    dots: Array  # a few calls from each stretch, so that a scan's are not lost among a climb's
    means: Array  # of all the calls in each stretch


def profile(response: Response, axis: int) -> Profile:
    points = np.vstack([response.x[:, axis], response.output])
    edges = np.linspace(points[0].min(), points[0].max(), _BINS + 1)[1:-1]
    stretch = np.searchsorted(edges, points[0])
    groups = [points[:, stretch == each] for each in np.unique(stretch)]
    dots = np.hstack([group[:, :: -(-group.shape[1] // _DOTS_PER_BIN)] for group in groups])
    return Profile(dots, np.column_stack([group.mean(axis=1) for group in groups]))
