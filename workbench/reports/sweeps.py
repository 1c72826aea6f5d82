"""What `sweep` returns, as a frame, a table and files."""

import re
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.reports.export import write_csv
from rsenv.workbench.reports.fields import Score, SweepPoint
from rsenv.workbench.reports.files import write_text
from rsenv.workbench.reports.outline import Outline, Section, Table
from rsenv.workbench.reports.terminal import outline_as_text
from rsenv.workbench.reports.text import label, shown, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FIGURES = [each.name for each in fields(Score) if each.name not in ("agent", "setting")]
_MEASURES = ("samples", "correct", "good", "gap", "capped")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "[": "{[}", "]": "{]}"}
_KEY = (
    "Mean samples ± one standard error, the share of good selections, and any multiple of the lower bound. "
    "* marks an agent that fell short of the confidence, or that a cap stopped."
)


@dataclass(frozen=True)
class Sweep:
    """The answer of `sweep`. Printing it gives a table."""

    points: tuple[SweepPoint, ...]

    def rows(self) -> list[dict[str, Any]]:
        return [
            point.shown_setting
            | {"agent": point.agent}
            | {name: point.score and vars(point.score)[name] for name in _FIGURES}
            | {"bound": point.bound, "over_bound": point.over_bound, "reason": point.reason}
            for point in self.points
        ]

    def to_frame(self) -> "DataFrame":
        """A row for each combination and agent: the settings, a comparison's figures, and any `reason`."""
        from pandas import DataFrame

        return DataFrame(self.rows())

    def runs_frame(self) -> "DataFrame":
        """After `keep="runs"`, a row for each combination, agent and run."""
        import pandas as pd

        parts = [
            pd.DataFrame({name: each.runs[name] for name in _MEASURES}).reset_index(names="run")
            for each in self._kept()
        ]
        labels = pd.DataFrame([each.shown_setting | {"agent": each.agent} for each in self._kept()])
        repeated = labels.loc[labels.index.repeat([len(each) for each in parts])].reset_index(drop=True)
        return pd.concat([repeated, pd.concat(parts, ignore_index=True)], axis=1)

    def to_rliable(self, measure: str = "samples") -> dict[str, Array]:
        """After `keep="runs"`, a (runs, combinations) matrix for each agent that played them all."""
        known_name("measure", measure, _MEASURES)
        runs = min(len(each.runs[measure]) for each in self._kept())
        by_agent = {agent: [it for it in self.points if it.agent == agent] for agent in self._agents}
        return {
            agent: np.column_stack([each.runs[measure][:runs] for each in own]).astype(float)
            for agent, own in by_agent.items()
            if all(each.score for each in own)
        }

    def figure(self) -> "Figure":
        """Samples, or on a budget the share of good selections, against the setting with most values."""
        from rsenv.workbench.reports.sweep_plot import sweep_figure

        return sweep_figure(self.points)

    def to_latex(self) -> str:
        """The table that printing gives, as a `tabular` that needs the package booktabs."""
        table = self._table()
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows))
        begin = rf"\begin{{tabular}}{{{''.join('r' if each else 'l' for each in table.numeric)}}}"
        return "\n".join(
            [
                f"% {_KEY.replace('±', '+/-')}",
                begin,
                r"\toprule",
                head,
                r"\midrule",
                *body,
                r"\bottomrule",
                r"\end{tabular}",
                "",
            ]
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `sweep.csv`, `sweep.tex`, `sweep.pdf` and `sweep.svg`."""
        from matplotlib import rc_context

        Path(folder).mkdir(parents=True, exist_ok=True)
        write_csv(self.rows(), Path(folder, "sweep.csv"))
        write_text(Path(folder, "sweep.tex"), self.to_latex())
        with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "rsenv"}):  # journals refuse Type 3 fonts
            (figure := self.figure()).savefig(Path(folder, "sweep.pdf"))
            figure.savefig(Path(folder, "sweep.svg"), metadata={"Date": None})

    def outline(self) -> Outline:
        notes = [
            f"{label(it.agent)} at {shown(it.shown_setting)}: {it.reason}" for it in self.points if it.reason
        ]
        title = f"A sweep over {', '.join(self.points[0].setting)}"
        return Outline(title, [], [Section("Agents", _KEY, self._table())], notes)

    def __str__(self) -> str:
        return outline_as_text(self.outline())

    @property
    def _agents(self) -> list[str]:
        return list(dict.fromkeys(each.agent for each in self.points))

    def _kept(self) -> list[SweepPoint]:
        if not (kept := [each for each in self.points if each.runs]):
            raise UsageError("the runs were not kept: pass keep='runs'")
        return kept

    def _table(self) -> Table:
        """A row for each combination and agent, which fits a page however many agents there are."""
        has_bound, rows = any(each.bound for each in self.points), []
        for point in self.points:
            cells, score = ["–"] * 3, point.score
            if score is not None:
                cells = [
                    with_error(score.samples, score.samples_se) + "*" * point.is_flawed,
                    f"{score.pgs:.1%}",
                ]
                cells.append(f"{point.over_bound:,.2f}" if point.over_bound else "–")
            named = [label(shown(each)) for each in point.shown_setting.values()]
            rows.append(
                [
                    *named,
                    label(point.agent),
                    label(score.guarantee) if score else "–",
                    *cells[: 2 + has_bound],
                ]
            )
        header = [*map(label, self.points[0].setting), "agent", "promise", "samples", "good", "over bound"]
        return Table(header[: len(rows[0])], rows)


def _latex(text: str) -> str:
    return re.sub(r"[\\~^±<>|–\[\]&%$#_{}]", lambda found: _LATEX.get(found[0], f"\\{found[0]}"), text)
