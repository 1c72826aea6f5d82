"""Totals over the parts of a comparison, so that memory does not grow with the runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.core import Array, Goal
from rsenv.problems.scoring import Outcomes
from rsenv.workbench.reports.fields import Forecast, Score

_MEASURES = ("pcs", "pgs", "samples", "gap", "capped")
_FORECAST_EDGES = (0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.925, 0.95, 0.97, 0.98, 0.99)
_FEWEST_FORECASTS = 30  # in a group that is worth showing


@dataclass(frozen=True)
class Totals:
    """mean, squares: of each measure. bins: (3, groups) runs, sum of forecasts, and good selections."""

    runs: int
    mean: Array
    squares: Array
    bins: Array
    seconds: float

    @classmethod
    def of(cls, scores: Outcomes, goal: Goal, seconds: float) -> "Totals":
        cut_short = ~scores.reached & (not goal.fixed_budget)
        values = np.stack([scores.correct, scores.good, scores.samples, scores.gap, cut_short]).astype(float)
        runs, made = len(scores.good), ~np.isnan(scores.forecast)
        group = np.digitize(scores.forecast[made], _FORECAST_EDGES)
        sums = (np.ones(runs), scores.forecast, scores.good)
        bins = np.stack([np.bincount(group, each[made], len(_FORECAST_EDGES) + 1) for each in sums])
        return cls(runs, values.mean(axis=1), runs * values.var(axis=1), bins, seconds)

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Totals":
        """From its fields as JSON values."""
        shapes = {
            "mean": (len(_MEASURES),),
            "squares": (len(_MEASURES),),
            "bins": (3, len(_FORECAST_EDGES) + 1),
        }
        arrays = {name: np.array(stored[name], dtype=float).reshape(shape) for name, shape in shapes.items()}
        if not all((each >= 0).all() for each in arrays.values()) or int(stored["runs"]) < 2:
            raise ValueError("some of its totals are missing or impossible")
        return cls(int(stored["runs"]), seconds=float(stored["seconds"]), **arrays)

    def __add__(self, other: "Totals") -> "Totals":
        runs, step = self.runs + other.runs, other.mean - self.mean
        squares = self.squares + other.squares + step**2 * self.runs * other.runs / runs
        mean = self.mean + step * other.runs / runs
        return Totals(runs, mean, squares, self.bins + other.bins, self.seconds + other.seconds)

    def score(self, agent: str, promise: str, setting: dict[str, float]) -> Score:
        errors = np.sqrt(self.squares / self.runs / (self.runs - 1)).tolist()
        figures: dict[str, Any] = dict(zip(_MEASURES, self.mean.tolist(), strict=True))
        figures |= {f"{name}_se": error for name, error in zip(_MEASURES[:-1], errors, strict=False)}
        return Score(agent, promise, self.runs, seconds=self.seconds, setting=setting, **figures)

    def forecasts(self, agent: str) -> list[Forecast]:
        return [
            Forecast(agent, int(runs), predicted / runs, good / runs, (good * (runs - good) / runs**3) ** 0.5)
            for runs, predicted, good in self.bins.T.tolist()
            if runs >= _FEWEST_FORECASTS
        ]
