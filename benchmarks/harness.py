"""What the benchmark scripts share: sizes, figures with their errors, and the running of a page's sections.

The script of docs/results/PAGE.md is benchmarks/PAGE.py. Each of its sections yields the rows of one table.
"""

import argparse
import datetime
import hashlib
import inspect
import multiprocessing
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from records import (
    PAGES,
    README,
    ROOT,
    Figure,
    Row,
    read_record,
    record_path,
    rendered,
    write_record,
    written,
)

import rsenv
from rsenv.problems import make_problem

Rows = Iterator[Row]

TINY = "--tiny" in sys.argv
_size = 1.0
_scratch = tempfile.TemporaryDirectory()
# Figures for the cards of the shipped checkpoints: by checkpoint, then by case.
for_cards: dict[str, dict[str, dict]] = defaultdict(lambda: defaultdict(dict))

if TINY:
    from rsenv.pretrain import calibration

    os.environ["RSENV_CACHE"] = _scratch.name  # so that no rough calibration is kept
    calibration._EFFORT = calibration.Effort(0, 0, 0)


def sized(full: Any, tiny: Any = 2) -> Any:
    return tiny if TINY else full


def scaled(runs: float, tiny: int = 2) -> int:
    """The default number of runs, times `--size`."""
    return sized(max(round(runs * _size), 2), tiny)


def cases(listed: Iterable) -> list:
    """All of them, or at the tiny size the first."""
    return list(listed)[: sized(None, 1)]


def kept(path: Path) -> Path:
    """Where to store a result. One of the tiny size is thrown away."""
    return Path(_scratch.name, path.name) if TINY else path


def compare(problem: Any, agents: list, runs: float, **options: Any) -> rsenv.Comparison:
    """`rsenv.compare`, with `scaled` runs. The tiny size cuts them short wherever no calibration objects."""
    if TINY and "budget" not in options and (problem != "normal" or options.get("guarantee")):
        own = inspect.signature(rsenv.compare).parameters
        settings = {name: it for name, it in options.items() if name not in own and "." not in name}
        cap = make_problem(problem, **settings).spec.opening_cost + 20
        options = {"confidence": 0.95, "budget": cap} | options
    return rsenv.compare(problem, agents, runs=scaled(runs), **options)


def mean(values: Any, unit: str = "") -> Figure:
    values = np.asarray(values, float)
    return Figure(values.mean(), values.std(ddof=len(values) > 1) / len(values) ** 0.5, unit)


def share(outcomes: Any) -> Figure:
    return mean(100 * np.asarray(outcomes, float), "%")


def percent(value: float, error: float) -> Figure:
    return Figure(100 * value, 100 * error, "%")


def share_of(value: float, runs: int) -> Figure:
    return percent(value, (value * (1 - value) / runs) ** 0.5)


def samples(score: Any) -> Figure:
    return Figure(score.samples, score.samples_se)


def pcs(score: Any) -> Figure:
    return percent(score.pcs, score.pcs_se)


def outcome(score: Any, whose: str = "") -> Row:
    """The samples, and the share of good selections that they bought."""
    return of(whose, {"samples": samples(score), "good": percent(score.pgs, score.pgs_se)})


def figures(played: Any, whose: str = "", good: str = "good") -> Row:
    """The same, from arrays that hold each run's `samples` and whether it was `good`."""
    return of(whose, {"samples": mean(played.samples), good: share(played.good)})


def of(whose: str, row: Row) -> Row:
    return {f"{whose}: {column}" if whose else column: cell for column, cell in row.items()}


def ratio(ours: Figure, theirs: Figure) -> Figure:
    """The error takes the two as independent, which overstates it where they met the same instances."""
    found = ours.value / theirs.value
    return Figure(found, found * np.hypot(ours.error / ours.value, theirs.error / theirs.value))


def paired_ratio(ours: np.ndarray, theirs: np.ndarray) -> Figure:
    """Of the means. Both agents met the same instances, so the standard error pairs their runs."""
    found = (ours.mean() + 1e-12) / (scale := theirs.mean() + 1e-12)
    return Figure(found, mean((ours - found * theirs) / scale).error)


def geometric_mean(ratios: list[Figure]) -> Figure:
    values, errors = np.transpose([each[:2] for each in ratios])
    found = np.exp(np.log(values).mean())
    return Figure(found, found * np.linalg.norm(errors / values) / len(values))


def apart(work: Callable, *arguments: Any) -> Any:
    """`work(*arguments)` in a new process, so that its memory is its own."""
    if TINY:
        return work(*arguments)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def peak_megabytes() -> float:
    """Linux's `ru_maxrss` would count the memory of the process that started this one."""
    if found := _listed_in("/proc/self/status", "VmHWM"):
        return int(found.split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def parser_for(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs: figures mean nothing")
    return parser


def run_page(about: str | None, *sections: Callable[[], Rows]) -> None:
    """Record the sections that the command line names, and rewrite their tables.

    With none named, it takes those that have no record of this code at this size. So a killed run resumes.
    """
    global _size
    by_name, script = {section.__name__: section for section in sections}, Path(sys.argv[0])
    parser, page = parser_for(about), PAGES / f"{script.stem.replace('_', '-')}.md"
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}")
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the runs: 4 halves the errors")
    parser.add_argument("--again", action="store_true", help="also those that this code has recorded")
    parser.add_argument("--card", action="store_true", help="record a shipped network's figures in its card")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in by_name]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(by_name)}")
    if not 0 < arguments.size < np.inf:
        parser.error("the size must be a positive number")
    _size, afresh = arguments.size, arguments.sections or arguments.again or arguments.card
    processor = _listed_in("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()
    conditions = _code() | {"processor": processor, "size": _size}
    os.environ["RSENV_CACHE"] = _scratch.name  # a record's seconds include its calibrations
    for name in arguments.sections or by_name:
        path = kept(record_path(page.stem, name))
        if not afresh and path.exists() and conditions.items() <= read_record(path).items():
            print(f"{page.stem}, {name}: recorded already")
            continue
        print(f"{page.stem}, {name}", flush=True)
        rows, started = [], _cpu_seconds()
        for row in by_name[name]():
            rows.append(row)
            said = "; ".join(f"{column} {written(it)}" for column, it in row.items() if column[0] != "_")
            print(f"{_cpu_seconds() - started:6.0f} s  {said}", flush=True)
        if rows:  # a section that lacks its data yields none, and its record stays
            taken = {"date": str(datetime.date.today()), "seconds": round(_cpu_seconds() - started, 1)}
            write_record(path, conditions | taken, rows)
            for each in (page, README):
                kept(each).write_text(rendered(each), "utf-8")
        if arguments.card:
            _write_cards(script)


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def _code() -> dict[str, str]:
    """The commit, and a digest of any changes since then to files that could alter a figure."""

    def git(*words: str) -> bytes:
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True).stdout

    code = ("--", ".", ":!docs", ":!tests", ":!README.md", ":!benchmarks/records")
    changes = git("diff", "HEAD", *code) + git("ls-files", "--others", "--exclude-standard", *code)
    return {
        "commit": git("rev-parse", "--short", "HEAD").decode().strip() or "unknown",
        "changes": hashlib.sha256(changes).hexdigest()[:8] if changes else "",
    }


def _listed_in(path: str, key: str) -> str | None:
    found = Path(path).exists() and re.search(rf"^{key}\s*:\s*(.+)", Path(path).read_text(), re.M)
    return found[1] if found else None


def _write_cards(script: Path) -> None:
    from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint

    for name, figures in for_cards.items():
        tensors, card = read_checkpoint(path := SHIPPED / f"{name}.safetensors")
        command = {"command": f"python benchmarks/{script.name} --card"}
        write_checkpoint(
            kept(path), tensors, card | {"evaluation": card.get("evaluation", command) | figures}
        )
