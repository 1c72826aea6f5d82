"""A study's verdict: how it is drawn from the evidence, kept in a journal, and given as a Result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rsenv.agents.procedures.screened import final_of
from rsenv.base.json_values import json_value
from rsenv.core import Evidence, Goal
from rsenv.loop import Finished
from rsenv.workbench.reports.fields import Estimate, SystemSummary
from rsenv.workbench.reports.text import listed
from rsenv.workbench.results import Result
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.assumptions import unlike_note, unlike_systems
from rsenv.workbench.study.log import OutputLog
from rsenv.workbench.study.rounds import Rounds
from rsenv.workbench.study.standings import Standings, answer_fields, estimates
from rsenv.workbench.study.surfaces import with_final, with_surfaces

_MOST_DRAWN = 6


@dataclass(frozen=True)
class Verdict:
    """All of a Result that the rules decide. Systems are given by their places."""

    selected: list[int]
    contenders: list[int]
    drawn: list[int]  # those whose calls the plots show
    reached: bool
    guarantee: str
    tolerance: float
    assumes: str
    notes: list[str]
    details: dict[str, Any]
    systems: tuple[SystemSummary, ...]

    def as_json(self) -> dict[str, Any]:
        systems = [{name: it for name, it in vars(each).items() if name != "name"} for each in self.systems]
        return json_value(vars(self) | {"systems": systems}, identity=True)

    @classmethod
    def read(cls, stored: dict[str, Any], adapter: Adapter) -> Self:
        def figures(mean: Any, interval: list[Any]) -> tuple[float, tuple[float, float]]:
            return float(mean), (float(interval[0]), float(interval[1]))

        def summary(at: int, it: dict[str, Any]) -> SystemSummary:
            others = {name: Estimate(*figures(**each)) for name, each in it["outputs"].items()}
            own = adapter.systems.names[at], it["count"], *figures(it["mean"], it["interval"])
            lead = figures(it["difference"], it["difference_interval"])
            return SystemSummary(*own, adapter.as_given(at, it["x"]), *lead, it["standing"], others)

        systems = tuple(
            summary(*each) for each in zip(range(len(adapter.systems)), stored["systems"], strict=True)
        )
        return replace(cls(**stored), systems=systems)

    def result(
        self, adapter: Adapter, goal: Goal, log: OutputLog, notes: Sequence[str], **about: Any
    ) -> Result:
        """`about` holds the Result's `agent` and `seed`."""
        return Result(
            samples=log.samples,
            responses=adapter.responses(log, self.drawn),
            x=self.systems[self.selected[0]].x if self.selected else None,
            contenders=tuple(adapter.systems[at] for at in self.contenders),
            notes=(*self.notes, *notes),
            details=adapter.shown_details(self.details),
            **{
                name: vars(self)[name] for name in ("reached", "guarantee", "tolerance", "assumes", "systems")
            },
            **answer_fields(adapter, goal, self.selected),
            **about,
        )


def judge(rounds: Rounds, goal: Goal, log: OutputLog, doubt: str | None = None) -> Verdict:
    """Before the study has ended, the answer so far. A `doubt` withholds the promise."""
    design, end, evidence = rounds.design, rounds.end, replace(rounds.evidence_so_far(), goal=goal)
    adapter, record, systems, promise = (
        design.adapter,
        evidence.record,
        design.adapter.systems,
        design.agent.promise,
    )
    with np.errstate(all="ignore"):  # systems with no sample yet
        sampled, belief = evidence.model.knows(record)[0], evidence.belief()
        values = np.where(sampled, evidence.posterior().mean[0], np.nan)
        merit = np.where(sampled, np.nan_to_num(belief.race.mean[0], nan=-np.inf), -np.inf)
        so_far = belief.choice[0] if goal.is_compound else merit.argmax()
        best = int(so_far if end is None else end.choice[0])
        findings = adapter.findings(evidence, end is not None and bool(end.reached[0]))
        if design.held and not adapter.takes_x and (unlike := unlike_systems(log, design.held)):
            doubt = unlike_note([systems.names[at] for at in unlike])
        if doubt:
            findings = findings._replace(reached=False, notes=(doubt,))
        found = Standings(adapter, evidence, values, best, promise, findings.reached)
        summaries = found.summaries(found.contending, _other_outputs(adapter, evidence, log))
        chosen, contending, assumed = found.selected, found.contending, found.assumes
        if (final := final_of(evidence)) and final.evidence.outputs.count.min() >= evidence.spec.first_stage:
            summaries, among = with_final(found, summaries, final)
            contending = np.isin(np.arange(len(systems)), final.systems[among.contending])
            assumed += among.assumes.replace("The promise", " The certificate among the finalists", 1)
    notes = [*(findings.notes or _ending(evidence, end)), *adapter.remarks(evidence, chosen)]
    if end is not None and (unused := len(log) - rounds.used):
        notes.append(f"{unused:,} stored results were not asked for again. They count as samples.")
    notes += [*_repeated(systems.names), *found.shape_notes()]
    if (tied := int((values == values[best]).sum())) > 1 and not goal.terms.limits:
        notes.append(f"{tied:,} systems tie for the best mean.")
    if left_out := list(adapter.named_outputs.left_out):
        notes.append(f"Not stored, since they are not numbers: the outputs {listed(left_out)}.")
    details = dict(findings.details or {})
    if final:
        details |= {"finalists": len(final.systems), "fresh_samples": int(final.evidence.samples[0])}
    if evidence.spec.costs is not None:
        details["cost"] = float(record.effort_by_arm()[0] @ evidence.spec.prices)
    # The answer and the runner-up are drawn in any case.
    order = sorted(np.argsort(-merit)[:_MOST_DRAWN].tolist(), key=lambda at: at != best)
    drawn = [at for rank, at in enumerate(order) if rank < 2 or contending[at]]
    places = chosen, np.flatnonzero(contending).tolist(), drawn
    return Verdict(*places, found.reached, promise, found.tolerance, assumed, notes, details, summaries)


def _other_outputs(adapter: Adapter, evidence: Evidence, log: OutputLog) -> list[dict[str, Estimate]]:
    objective = adapter.named_outputs.objective
    names = [
        name
        for name in log.names or evidence.spec.outputs
        if name != objective or name in evidence.spec.outputs
    ]
    system = evidence.spec.system_of_arm[log.arms()]
    kept = np.flatnonzero((system >= 0) & (adapter.typical_calls(evidence, log, system) if names else False))
    outputs = {name: log.named(name, kept) for name in names}
    found = estimates(system[kept], outputs, evidence.spec.systems, evidence.goal.interval_alpha)
    return with_surfaces(found, evidence)


def _ending(evidence: Evidence, end: Finished | None) -> list[str]:
    if end is None:
        return ["The study is not finished: this is the leader so far."]
    if end.reached[0] or evidence.goal.fixed_budget:
        return []
    if evidence.goal.budget is None:
        return ["The agent asked for no more samples before the promise was reached."]
    return ["The budget ran out before the promise was reached."]


def _repeated(systems: Sequence[Any]) -> list[str]:
    names = Counter(system for system in systems if isinstance(system, str | int | float))
    return [
        f"System {name!r:.80} is listed {times} times; each entry was sampled as a system of its own."
        for name, times in names.most_common(1)
        if times > 1
    ]
