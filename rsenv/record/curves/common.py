"""What systems' curves have in common."""

from dataclasses import replace

import numpy as np

from rsenv.base.batch import Array
from rsenv.record.curves.cloud import middle
from rsenv.record.curves.landscape import Landscape
from rsenv.record.curves.process import Process, process_of, warp_for

_FEWEST, _MANY = 3, 24  # systems


def share_curves(landscapes: Array, sharing: Array) -> None:
    """Offer each of one run's `landscapes` (K,) the curve that others have shown in a like opening."""
    kin: dict[bytes, list[int]] = {}
    for system in np.flatnonzero(sharing).tolist():
        kin.setdefault(landscapes[system].opening.points.tobytes(), []).append(system)
    for systems in (each for points, each in kin.items() if points and len(each) >= _FEWEST):
        # Among many, one system's own part in the curve is too small to matter.
        whole = _curve_of(landscapes[systems].tolist()) if len(systems) > _MANY else None
        curves = [whole or _curve_of([landscapes[it] for it in systems if it != own]) for own in systems]
        for own, curve in zip(systems, curves, strict=True):
            landscapes[own] = replace(landscapes[own], common=curve)


def _curve_of(landscapes: list[Landscape]) -> Process:
    """The median of their shapes, which ignores a few that are unlike the rest."""
    means = np.array([each.opening.means[:, 0] for each in landscapes])
    values = np.median(means - np.median(means, axis=1, keepdims=True), axis=0)
    noises = [each.noise[0][: len(values), 0, 0] / each.opening.calls for each in landscapes]
    variances = np.pi / 2 * np.median(noises, axis=0) / len(landscapes)
    warp = warp_for(values.max(), middle(values.max() - values), np.sqrt(variances.mean()))
    noise = np.diag(variances + (1e-6 * warp.width) ** 2)
    return process_of(landscapes[0].opening.points, values, noise, warp, landscapes[0].cloud.reach)
