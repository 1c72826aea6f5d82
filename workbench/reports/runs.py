"""The runs that a comparison kept: as frames, and as paired differences."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name, probability
from rsenv.workbench.reports.fields import Comparison, PairedDifference

if TYPE_CHECKING:
    from pandas import DataFrame


def _columns(comparison: Comparison, what: str) -> dict[str, dict[str, Array]]:
    found = {agent: getattr(each, what) for agent, each in comparison.kept.items()}
    if not any(found.values()):
        raise UsageError(f"the {what} were not kept: pass keep={what!r}")
    return found


def frame_of(comparison: Comparison, what: str) -> "DataFrame":
    import pandas as pd

    by_agent = _columns(comparison, what)
    parts = [{"run": np.arange(len(each["samples"]))} | each for each in by_agent.values()]
    agents = np.arange(len(parts), dtype=np.int16).repeat([len(each["run"]) for each in parts])
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return pd.DataFrame({"agent": pd.Categorical.from_codes(agents, list(by_agent))} | columns, copy=False)


def measured(comparison: Comparison, agent: str, measure: str) -> Array:
    by_agent = _columns(comparison, "runs")
    columns = by_agent[known_name("agent", agent, by_agent)]
    return columns[known_name("measure", measure, columns)].astype(float)


def difference(
    comparison: Comparison, agent: str, other: str, measure: str, confidence: float
) -> PairedDifference:
    gaps = measured(comparison, agent, measure) - measured(comparison, other, measure)
    mean, error = float(gaps.mean()), float(gaps.std(ddof=1) / np.sqrt(len(gaps)))
    radius = error * float(stdtrit(len(gaps) - 1, (1 + probability("confidence", confidence)) / 2))
    return PairedDifference(mean, error, (mean - radius, mean + radius), len(gaps))
