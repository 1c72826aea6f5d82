"""`rsenv list`."""

import argparse

from rsenv.agents import AGENTS
from rsenv.base.naming import LazyClass, settings_of
from rsenv.problems import PROBLEMS
from rsenv.problems.mixtures import FAMILIES
from rsenv.workbench.reports.outline import Outline, Section, Table
from rsenv.workbench.reports.terminal import print_json, print_outline
from rsenv.workbench.reports.text import listed, shown
from rsenv.workbench.reports.wording import PROMISES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _problem(name: str, entry: LazyClass) -> dict:
    problem = entry.load()()
    about = {"name": name, "summary": entry.summary, "kind": problem.spec.kind}
    return about | {"tolerance": problem.tolerance, "settings": settings_of(problem)}


def _agent(name: str, entry: LazyClass) -> dict:
    agent = entry.load()()
    return {"name": name, "summary": entry.summary, "kinds": agent.kinds, "settings": settings_of(agent)}


def _rows(item: dict, *columns: str) -> list[tuple[str, ...]]:
    """The item's row, and one under it for its settings."""
    settings = {name: value for name, value in item["settings"].items() if value is not None}
    unset = [name for name in item["settings"] if name not in settings]
    named = ", ".join(filter(None, [shown(settings), *unset]))
    below = [("", *("" for _ in columns), f"[{named}]")] if named else []
    return [(item["name"], *columns, item["summary"]), *below]


def run(arguments: argparse.Namespace) -> None:
    problems = [_problem(name, entry) for name, entry in PROBLEMS.items()]
    agents = [_agent(name, entry) for name, entry in AGENTS.items()]
    if arguments.json:
        promises = [{"name": name, "summary": summary} for name, summary in PROMISES.items()]
        print_json({"problems": problems, "agents": agents, "promises": promises})
        return
    problem_rows = [row for each in problems for row in _rows(each, each["kind"], f"{each['tolerance']:g}")]
    agent_rows = [row for each in agents for row in _rows(each, " ".join(each["kinds"]))]
    of_problems = Table(("name", "kind", "tolerance", "what it is [settings]"), problem_rows)
    on_problems = f"Change a setting with --set NAME=VALUE. Training also takes {listed(list(FAMILIES))}."
    on_agents = "Change a setting with --set AGENT.NAME=VALUE. A checkpoint or FILE.py:NAME is also an agent."
    on_promises = (
        "--guarantee picks one of the first four; likelihood-ratio and likelihood-ratio-unproved give "
        "proved and unproved. Good means within the tolerance of the best."
    )
    sections = [
        Section("Problems", on_problems, of_problems),
        Section("Agents", on_agents, Table(("name", "kinds", "what it is [settings]"), agent_rows)),
        Section("Promises", on_promises, Table(("name", "meaning"), list(PROMISES.items()))),
    ]
    print_outline(Outline("What rsenv ships", (), sections))
