"""The records that benchmarks write, and the tables of the manual that are made from them.

Run this file to rewrite every table from its record, without measuring anything. It lists each page's time.
"""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RECORDS, PAGES, README = ROOT / "benchmarks" / "records", ROOT / "docs" / "results", ROOT / "README.md"
FORMAT_VERSION = 1
PLACE = re.compile(r"^<!-- table: (\S+) -->\n.*?^<!-- end -->$", re.S | re.M)


class Figure(NamedTuple):
    """A measurement, with its standard error unless it was taken once, as a time is."""

    value: float
    error: float | None = None
    unit: str = ""


# By column: a Figure, a list of them, a label, or an exact number. Tables omit columns that start with "_".
Row = dict[str, Any]


def record_path(page: str, section: str) -> Path:
    return RECORDS / page / f"{section}.json"


def _stored(cell: Any) -> Any:
    if isinstance(cell, Figure):
        given = {name: it for name, it in cell._asdict().items() if it is not None and it != ""}
        return {name: it if name == "unit" else float(f"{it:.6g}") for name, it in given.items()}
    return [_stored(each) for each in cell] if isinstance(cell, list) else cell


def _loaded(cell: Any) -> Any:
    if isinstance(cell, list):
        return [_loaded(each) for each in cell]
    return Figure(**cell) if isinstance(cell, dict) else cell


def write_record(path: Path, about: dict, rows: list[Row]) -> None:
    """One row to a line, so that a change to a record can be read."""
    stored = ({column: _stored(cell) for column, cell in row.items()} for row in rows)
    lines = ",\n".join(" " + json.dumps(row, ensure_ascii=False, allow_nan=False) for row in stored)
    head = json.dumps({"format": FORMAT_VERSION} | about)
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_suffix(".draft")).write_text(f'{head[:-1]}, "rows": [\n{lines}\n]}}\n', "utf-8")
    draft.replace(path)


def read_record(path: Path) -> dict:
    record = json.loads(path.read_text("utf-8"))
    if record["format"] != FORMAT_VERSION:
        raise ValueError(f"{path} has format {record['format']}, and this code reads {FORMAT_VERSION}")
    return record | {"rows": [{column: _loaded(it) for column, it in row.items()} for row in record["rows"]]}


def written(cell: Any) -> str:
    """A figure is rounded to the first digit of its error (two digits if that is a 1), or else to three."""
    if isinstance(cell, list):
        return ", ".join(map(written, cell))
    if not isinstance(cell, Figure):
        return cell if isinstance(cell, str) else f"{cell:,}"
    value, error, unit = cell
    error = error and round(error, 9)  # equal outcomes can leave a trace of rounding
    decimals = -math.floor(math.log10(error / 2 if error else abs(value) / 100 or 1))
    if error == 0:  # every run gave the same
        decimals = max(decimals, 0)
    numbers = [f"{round(each, decimals):,.{max(decimals, 0)}f}" for each in (value, error or 0)]
    if not error:
        numbers = [numbers[0].rstrip("0").rstrip(".") if decimals > 0 else numbers[0]]
    return " ± ".join(numbers) + (unit if unit in ("", "%") else f" {unit}")


def table(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row if not column.startswith("_")))
    head, *body = [columns, *([written(row.get(column, "")) for column in columns] for row in rows)]
    head, *body = ("|" + "".join(f" {cell} |" if cell else " |" for cell in line) for line in (head, *body))
    return "\n".join([head, "|" + "---|" * len(columns), *body])


def section_table(page: str, section: str) -> str:
    record = read_record(record_path(page, section))
    size = "" if record["size"] == 1 else f" SIZE={record['size']:g}"
    commit = record["commit"] + (" with changes" if record["changes"] else "")
    command = f"`make results PAGE={page} SECTION={section}{size}`"
    source = f"{command} took {record['seconds']:,.0f} s of CPU ({record['processor']}), at commit {commit}."
    return f"{table(record['rows'])}\n\n<sub>{source}</sub>"


def headlines() -> str:
    """The README's table."""

    def row(page: str, section: str, label: Any) -> Row:
        return next(it for it in read_record(record_path(page, section))["rows"] if label in it.values())

    def cost(samples: Figure, good: Figure) -> str:
        return f"{written(Figure(samples.value))} runs, {good.value:.1f}% good"

    rows, clinic = [], row("learned", "certified", "`clinic`")
    clinic |= {"samples": clinic["_hand rule: samples"], "good": clinic["hand rule: good"]}
    for task, found in (
        ("20 systems with normal outputs", row("certificate", "random", 20)),
        ("9 staffing plans of a simulated clinic", clinic),
        ("a strongly skewed cost", row("certificate", "skewed", "σ = 1.5")),
    ):
        kn = cost(found.get("KN: samples") or found["_KN: samples"], found["KN: good"])
        rows.append({"task": task, "rsenv": cost(found["samples"], found["good"]), "against": f"KN: {kn}"})
    ours, published = (
        row("inner-decisions", "certified", "`newsvendor`"),
        row("inner-decisions", "pruning", 5),
    )
    theirs = Figure(1e6 * (published["their steps"] + published["their evaluations"]))
    rows.append(
        {
            "task": "10 products, each with an order to tune (at 90%)",
            "rsenv": cost(ours["samples"], ours["good"]),
        }
    )
    rows[-1]["against"] = f"Wang, Kim and Zhou (2024): {written(theirs)} runs"
    for task, found, rival in (
        (
            "100 normal systems; the network stops by itself",
            row("learned", "normal", "100 systems, 95%"),
            "`boundary`",
        ),
        (
            "5 systems; the network also tunes two variables in each",
            row("learned", "free", "`free-bowls`"),
            "hand-made",
        ),
    ):
        good = "good" if rival == "hand-made" else "PCS"
        ours, theirs = (cost(found[f"{it}: samples"], found[f"{it}: {good}"]) for it in ("`learned`", rival))
        rows.append({"task": task, "rsenv": ours, "against": f"our hand-made agent: {theirs}"})
    return table(rows)


def rendered(page: Path) -> str:
    """The page's text, with the table of its record in each marked place that has one."""

    def filled(place: re.Match) -> str:
        try:
            text = headlines() if page == README else section_table(page.stem, place[1])
        except FileNotFoundError:  # a new section, which has yet to run
            return place[0]
        return f"<!-- table: {place[1]} -->\n{text}\n<!-- end -->"

    return PLACE.sub(filled, page.read_text("utf-8"))


if __name__ == "__main__":
    from harness import kept, parser_for

    parser_for(__doc__).parse_args()
    for page in (README, *PAGES.glob("*.md")):
        kept(page).write_text(rendered(page), "utf-8")
    for page in sorted(RECORDS.iterdir()):
        print(f"{page.name}: {sum(read_record(it)['seconds'] for it in page.iterdir()) / 60:.1f} minutes")
