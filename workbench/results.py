"""What `select`, `advise` and `compare` return."""

from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from rsenv.workbench.reports import fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from rsenv.base.batch import Array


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
        from rsenv.workbench.reports.export import records, write_csv

        write_csv(records(self), path)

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
    """The answer of `select` or of a study. Printing it gives the answer in words.

    Attributes:
        best: the selected element of `systems`; None if no system meets the constraints.
        name: that of `best`.
        x: its decision, if it has one.
        selected: all the systems of the answer, best first.
        guarantee: the promise that the study worked to.
        reached: whether that promise holds. A spent budget gives False.
        assumes: what the promise rests on, in one sentence.
        samples: the number of simulator calls.
        systems: a `SystemSummary` for each system, in the order given.
        contenders: the systems that may still be the very best.
        notes: warnings and advice in plain words.
        details: figures that belong to one kind of study, such as its "cost".
        tolerance: in the output's unit. If it was given as a share, `relative_tolerance` holds that.
        seed: the same seed repeats the study. The other arguments that matter are kept too: `agent`,
            `confidence`, `maximize`, `output`, `subject_to`, `top`, and the name of the `baseline`.

    Example:
        >>> result = rsenv.select(lambda mean, rng: rng.normal(mean), [0, 3], tolerance=0.5, seed=0)
        >>> result.to_frame()["difference"].round(6).tolist()
        [-3.0, 0.0]
        >>> list(result.figures())
        ['differences', 'intervals', 'samples']
        >>> result.to_csv("result.csv")
        >>> result.to_html("result.html", title="Two plans", unit="euros")
        >>> "Two plans" in Path("result.html").read_text(encoding="utf-8")
        True
    """


class Advice(fields.Advice, _Shown):
    """What a table of replications shows, and what to run next. Its other attributes are a `Result`'s.

    Attributes:
        reading: how the table was read.
        best: the leader's name.
        reached: whether you can stop, with `best` certified at the confidence.
        contenders: the systems that may still be the best, leader first.
        next: the further replications to run, by system.
        samples: the replications that were used.
        paired: whether replications of the same number were taken to share their random numbers.
    """


class Comparison(fields.Comparison, _Shown):
    """The answer of `compare`. Index it by an agent's name for that agent's `Score`.

    Attributes:
        results: a `Score` for each agent.
        frontier: if asked for, several for each, from loose to strict or from a small budget to the whole.
        reliability: the networks' forecasts of a good selection, against the outcomes.
        problem: its name.
        settings: all that the comparison ran with.
        notes: what a reader of these scores should know.
        bound: the `lower_bound` on the mean samples, where the problem has one instance and that is known.
    """

    def samples_at(self, level: float) -> dict[str, float | None]:
        """The samples that each agent needs for this share of good selections, read off the frontier.

        An agent whose efficient points do not lie on both sides of `level` has None.

        Example:
            >>> swept = rsenv.compare("normal", ["equal", "ocba"], budget=200, runs=1000, frontier=True)
            >>> needed = swept.samples_at(0.87)
            >>> needed["ocba"] < needed["equal"]
            True
        """
        from rsenv.workbench.reports.curves import samples_at

        return samples_at(self, level)

    def runs_frame(self) -> "DataFrame":
        """After `keep`, a row for each agent and run: `samples`, `correct`, `good`, `gap` and `capped`.

        Runs of the same number had the same instance.
        """
        from rsenv.workbench.reports.runs import frame_of

        return frame_of(self, "runs")

    def traces_frame(self) -> "DataFrame":
        """After `keep="traces"`, a row for each agent, run, `time` and `system`, with its `samples` so far.

        A time is the run's samples: each is at least a fifth above the last, and then comes the end.
        `rank` is the system's by its true value, 0 for the best.
        """
        from rsenv.workbench.reports.runs import frame_of

        return frame_of(self, "traces")

    def difference(
        self, agent: str, other: str, measure: str = "samples", confidence: float = 0.95
    ) -> fields.PairedDifference:
        """After `keep`, one agent's `measure` less another's, paired by run.

        Example:
            >>> found = rsenv.compare("monotone", ["kn", "rinott"], runs=100, keep="runs", same_outputs=True)
            >>> found.difference("kn", "rinott").interval[1] < 0
            True
        """
        from rsenv.workbench.reports.runs import difference

        return difference(self, agent, other, measure, confidence)

    def to_rliable(self, measure: str = "samples") -> "dict[str, Array]":
        """After `keep`, each agent's (runs, 1) matrix, as rliable's functions take them."""
        from rsenv.workbench.reports.runs import measured

        return {each.agent: measured(self, each.agent, measure)[:, None] for each in self.results}
