"""Pictures of one run's evidence: each system's posterior, two standard errors either way."""

from typing import Any

import numpy as np

from rsenv.core import Array, Evidence
from rsenv.errors import known_name

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}
_TEXT_WIDTH = 40


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else known_name("render_mode", mode, METADATA["render_modes"])


def render(evidence: Evidence, mode: str) -> str | Array:
    belief = evidence.belief()
    draw = _as_text if mode == "ansi" else _as_image
    title = f"{evidence.samples[0]} samples, posterior {belief.chance_good()[0]:.3f}"
    return draw(title, belief.mean[0], 2 * np.sqrt(belief.variance[0]), belief.count[0])


def _as_text(title: str, mean: Array, reach: Array, count: Array) -> str:
    ends = np.stack([mean - reach, mean, mean + reach], axis=1)
    columns = np.interp(ends, (ends.min(), ends.max()), (0, _TEXT_WIDTH - 1)).round().astype(int)
    lines = [title]
    for system, (left, middle, right) in enumerate(columns):
        bar = " " * left + "-" * (middle - left) + "o" + "-" * (right - middle)
        star = "*" if system == mean.argmax() else " "
        lines.append(f"{star}{system:>3} {bar:<{_TEXT_WIDTH}} {mean[system]:>10.4g}  n={count[system]}")
    return "\n".join(lines) + "\n"


def _as_image(title: str, mean: Array, reach: Array, count: Array) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4.0), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    values, effort = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    systems, leader = np.arange(len(mean)), mean.argmax()
    values.errorbar(systems, mean, reach, fmt="o", color="tab:gray")
    values.errorbar(leader, mean[leader], reach[leader], fmt="o", color="tab:blue")
    values.set(title=title, ylabel="value")
    effort.bar(systems, count, color=np.where(systems == leader, "tab:blue", "tab:gray"))
    effort.set(xlabel="system", ylabel="samples")
    effort.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
