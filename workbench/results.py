"""What `select`, `advise` and `compare` return."""

from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from rsenv.workbench.reports import fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def in_unit(result: Any, unit: str) -> Any:
    """The result, to be shown with this unit if it has an output."""
    return replace(result, unit=str(unit)) if unit and isinstance(result, fields.Asked) else result


class _Shown:
    """The forms that every result can take. Each loads its library on first use."""

    def to_frame(self: Any) -> "DataFrame":
        """A row for each system; for a comparison, for each agent and then each point of the frontier."""
        from pandas import DataFrame

        from rsenv.workbench.reports.export import records

        return DataFrame(records(self))

    def to_csv(self: Any, path: str | PathLike[str]) -> None:
        """Write the rows of `to_frame`, in a form that is safe to open in a spreadsheet."""
        from rsenv.workbench.reports.export import write_csv

        write_csv(self, path)

    def to_html(self: Any, path: str | PathLike[str], *, title: str = "", unit: str = "") -> None:
        """Write the page of `--report`, under your own `title`. `unit` is that of a selection's output."""
        from rsenv.workbench.reports.page import write_report

        write_report(in_unit(self, unit), path, str(title))

    def figures(self: Any) -> "dict[str, Figure]":
        """The plots of the page, by name."""
        from rsenv.workbench.reports.figures import plots

        return {plot.name: plot.figure for plot in plots(self)}

    def __str__(self: Any) -> str:
        from rsenv.workbench.reports.terminal import as_text

        return as_text(self)

    def _repr_html_(self: Any) -> str:
        from rsenv.workbench.reports.page import notebook_html

        return notebook_html(self)


class Result(fields.Result, _Shown):
    """The answer of `select` or of a study."""


class Advice(fields.Advice, _Shown):
    """The answer of `advise`."""


class Comparison(fields.Comparison, _Shown):
    """The answer of `compare`."""

    def samples_at(self, level: float) -> dict[str, float | None]:
        """The samples that each agent needs for this share of good selections, read off the frontier.

        An agent whose efficient points do not lie on both sides of `level` has None.
        """
        from rsenv.workbench.reports.curves import samples_at

        return samples_at(self, level)
