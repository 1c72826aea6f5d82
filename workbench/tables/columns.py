"""A table as named columns of text, and the words by which a column's role is known."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.tables.cells import is_missing, is_text, rough_number

_COUNTER = r"rep|repl|replication|replicate|run|trial|iter|iteration|sample|obs|observation|seed|row|index"
_NUMBER = r"no|nr|num|number|id|idx|#"
_STATISTIC = r"mean|avg|average|total|max|min|sum"
_OUTPUT = (
    r"value|output|result|response|score|cost|profit|revenue|loss|wait|waiting|delay|time|duration|latency"
    r"|accuracy|throughput|utili[sz]ation"
)
_WORDS = {
    "counter": rf"(sim|simulation|random|rng)? ?({_COUNTER})s? ?({_NUMBER})?|{_NUMBER}|unnamed: 0",
    "numbered": rf"({_COUNTER}|r|day|week|sim)? ?#? ?[0-9]+",
    "system": r"(system|scenario|design|alternative|plan|policy|option|config|configuration|variant|strategy)"
    rf" ?({_NUMBER}|name)?|name",
    "step": r"(time ?)?steps?|ticks?|epoch|period|(sim ?)?time|clock|t",
    "output": rf"(({_STATISTIC}) )?({_OUTPUT})(e?s| time)?[ :]?({_STATISTIC})?",
    "tally": r"(iteration|sample|rep|replication|run|trial|observation)s|n|count|cnt",
    "spread": r".*\b(std? ?dev|std|sd|sem?|std ?err|error|ci)\b.*",
    "success": r"complete|completed|ok|success|successful|succeeded|finished|done|passed",
    "failure": r"fail|failed|failure|error|crashed|killed|timeout|timed out|aborted"
    r"|cancell?ed|pruned|running",
    "fault": r"(exit|return) ?(code|status)|failed|error occurred",
    "value": r"value|output|result|response|y",
    "summary": r"(grand |sub)?total|sum|mean|average|avg|median"
    r"|std? ?dev|std|sd|standard (deviation|error)|variance",
    "extreme": r"min|max|minimum|maximum|count|n|[0-9]+%",
    "remark": r"notes?|comments?|remarks?|date|timestamp",
}
SAMPLED_ROWS = 200
BEYOND_CHANCE = 6  # so many outputs do not count upwards by luck


def reads_as(kind: str, name: str) -> bool:
    """Whether a heading or a row's label is one of the usual words of this kind."""
    return re.fullmatch(_WORDS[kind], re.sub(r"[\s_.-]+", " ", name.lower()).strip(" :[]")) is not None


@dataclass(eq=False)
class Column:
    """`heading` is empty if there is none. `place` counts from 1, as in the file."""

    heading: str
    place: int
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.heading!r:.60}" if self.heading else f"column {self.place}"

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_missing(cell)]

    @cached_property
    def holds_text(self) -> bool:
        sample = self.filled[:: len(self.filled) // SAMPLED_ROWS + 1]
        return 2 * sum(map(is_text, sample)) > len(sample)

    @cached_property
    def repeats(self) -> bool:
        return 1 < len(set(self.filled)) < len(self.filled)

    @cached_property
    def rises(self) -> bool:
        """Whether its numbers go up by equal steps, but for fresh starts."""
        steps = np.diff(roughly([[cell] for cell in self.filled], [0]).ravel()).round(9)
        usual = steps == steps.max(initial=0.0)
        return (
            len(steps) >= BEYOND_CHANCE - 1
            and usual.mean() > 0.7
            and all(usual | (steps < 0))
            and steps.max() > 0
        )

    @cached_property
    def whole(self) -> Array | None:
        """The filled cells, if all are whole numbers."""
        if not self.filled or not all(
            re.fullmatch(r"-?[0-9]{1,18}([.,]0{1,2}|\.0{4,})?", each) for each in self.filled
        ):
            return None
        return np.array([int(re.split("[.,]", cell)[0]) for cell in self.filled])


@dataclass(frozen=True)
class Wanted:
    """What the user said of a table's layout. `counters` is empty if no column numbers the replications."""

    systems: list[str] | None
    values: list[str] | None
    counters: list[str] | None
    systems_in: str | None
    average: bool
    where: Mapping[Any, Any]
    output: str | None
    limited: Sequence[str]
    decimal: str | None
    bears_doubt: bool  # whether rows that depend on each other are marked, and not refused


@dataclass
class Body:
    """The columns that have a heading or a value. `rows` numbers their cells as the file does."""

    columns: list[Column]
    rows: list[int]
    notes: list[str]

    def column(self, name: str) -> Column:
        """By its heading, or else by its number."""
        by_name = {column.heading or str(column.place): column for column in self.columns}
        if name not in by_name and name.isdigit():
            by_name = {str(column.place): column for column in self.columns}
        if sum(column.heading == name for column in self.columns) > 1:
            raise UsageError(f"several columns are named {name!r}: give its number instead")
        return by_name[known_name("column", name, by_name)]

    def only(self, kept: Array, *notes: str, without: Column | None = None) -> "Body":
        """The rows that are marked."""
        columns = [
            replace(it, cells=list(compress(it.cells, kept))) for it in self.columns if it is not without
        ]
        return Body(
            [it for it in columns if it.heading or it.filled],
            list(compress(self.rows, kept)),
            [*self.notes, *notes],
        )


def joined(columns: Sequence[Column]) -> Column:
    """One column whose cells tell rows apart as these do together."""
    cells = [", ".join(it) if any(it) else "" for it in zip(*(each.cells for each in columns), strict=True)]
    return Column(", ".join(each.heading for each in columns), columns[0].place, cells)


def numbered_alike(columns: Sequence[Column]) -> list[Column]:
    """The largest set whose headings differ only in a number, as y(1) and y(2) do."""
    stems = [re.sub(r"[0-9]+", "#", each.heading) for each in columns]
    commonest = Counter(stem for stem in stems if "#" in stem).most_common(1)
    return [each for each, stem in zip(columns, stems, strict=True) if commonest and stem == commonest[0][0]]


def name_outputs(names: Iterable[str]) -> bool:
    """Whether most of these are what outputs are called, and so no systems."""
    verdicts = [reads_as("output", name) for name in set(names)]
    return 2 * sum(verdicts) > len(verdicts)


def groups(*columns: Column) -> int:
    """How many different rows these columns have; 1 for no column."""
    return len(set(zip(*(each.cells for each in columns), strict=True))) or 1


def roughly(rows: list[list[str]], columns: list[int]) -> Array:
    """Values good enough to judge a row by, before the decimal mark is known."""
    values = np.array([[rough_number(row[at]) for at in columns] for row in rows[:30]], float)
    return values.clip(-1e100, 1e100)
