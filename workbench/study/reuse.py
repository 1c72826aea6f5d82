"""Starting a study from the outputs of another, or from a table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.describing import readable
from rsenv.base.json_values import json_value
from rsenv.errors import UsageError, known_name
from rsenv.workbench.reports.text import counted, listed
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.identity import Identity
from rsenv.workbench.study.journal import History, JournalReader
from rsenv.workbench.study.log import Entry
from rsenv.workbench.study.resuming import differences, identities, names_in, stored_name
from rsenv.workbench.study.rounds import Streams
from rsenv.workbench.study.systems import Systems

_NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d*)?([eE][-+]?\d+)?(?![\w.])")
CHOSEN_AFTERWARDS = (
    "The answer was judged afresh, but the question was chosen after some of the data had been seen. The "
    "promise holds for a question that did not depend on those data; trying several until one is certified "
    "weakens it."
)


class Inherited(NamedTuple):
    """Results by the arms of the new study. A table has no streams, and says nothing of `crn`."""

    entries: list[Entry]
    notes: list[str]
    streams: Streams | None = None
    crn: bool | None = None


def read_history(path: str | PathLike[str]) -> History:
    journal = JournalReader(path)
    if (header := journal.read_header()) is None:
        raise UsageError(
            f"{journal.name} {'holds no results' if journal.path.exists() else 'does not exist'}"
        )
    arms = len(header["streams"]) or 2 * len(names_in(header)) + len(_sources(header["settings"])) or np.inf
    is_plain = _kind(header["settings"]) == "plain"
    return journal.read_rest(header, lambda entry: entry.arm < arms and bool(entry.output or not is_plain))


def from_history(earlier: History, adapter: Adapter, identity: Identity) -> Inherited:
    header, settings, spec = earlier.header, earlier.header["settings"], adapter.spec
    own = identities(adapter.describe()) | {"kind": spec.argument.kind}
    alike = {"kind": _kind(settings), "gradient": settings.get("gradient"), "solver": settings.get("solver")}
    for cause in differences(alike, own):
        raise UsageError(f"{earlier.name} cannot be reused for another kind of simulator: it {cause}")
    places, notes = _match(earlier, adapter.systems, identity)
    old, new = len(places), spec.systems
    sources = _sources(settings)
    # After the systems' own arms come those that evaluate their decisions, or those of the input data.
    arms = places + [None if it is None else new + it for it in places] * (
        spec.arms == 2 * new and not sources
    )
    arms += [new + own["data"].index(it) if it in _sources(own) else None for it in sources]
    ids = header["streams"] or list(range(len(arms)))
    if len(ids) != len(arms) or earlier.log.arms().max(initial=0) >= len(arms):
        raise UsageError(f"{earlier.name} is damaged: its results do not fit its systems")
    kept = {arm: ids[at] for at, arm in enumerate(arms) if arm is not None}
    streams = Streams(
        header["seed"],
        [kept.get(arm, max(ids) + 1 + arm) for arm in range(spec.arms)],
        header["stride"] or old,
    )
    entries = [
        entry._replace(arm=arm)
        if spec.system_of_arm[arm] < 0
        else _asked_of(earlier, entry._replace(arm=arm), adapter)
        for entry in earlier.log
        if (arm := arms[entry.arm]) is not None
    ]
    if not (identity.model and header["model"]):
        notes.append(f"Whether {earlier.name} holds outputs of this simulator could not be checked.")
    elif changes := identity.changes(header["model"]):
        notes.append(
            f"The model differs in {changes} from that which filled {earlier.name}. If it computes "
            "something else for the systems that were reused, this answer is not to be trusted: run again "
            "without reuse."
        )
    said = _origin(earlier.name, entries, places, names_in(header), adapter.systems)
    return Inherited(entries, [*said, *notes], streams, bool(settings.get("crn")))


def from_table(table: Any, adapter: Adapter, crn: bool | None) -> Inherited:
    from rsenv.workbench.tables.table import read_table  # pandas is slow to import

    name, named = (
        f"the table {fspath(table)}" if isinstance(table, str | PathLike) else "the table",
        adapter.named_outputs,
    )
    if adapter.takes_x:
        raise UsageError("a table does not say at which x it was run: with bounds or data, reuse a journal")
    found, first, wanted = None, adapter.systems[0], {"output": named.objective, "limited": named.limited}
    factors = list(first) if isinstance(first, Mapping) else []
    with suppress(UsageError):  # a table of such systems may have a column for each factor
        found = read_table(table, system_column=factors, **wanted) if factors else None  # type: ignore[arg-type]
    forms: list[Iterable[Any]] = [adapter.systems.names, adapter.systems]
    if found is not None:
        levels = (
            [each.get(it) for it in factors] if isinstance(each, Mapping) else [] for each in adapter.systems
        )
        forms = [[", ".join(map(readable, each)) for each in levels]]
    try:
        found = found or read_table(table, **wanted)  # type: ignore[arg-type]
    except UsageError as error:
        raise UsageError(
            f"reuse takes a journal, a Study, or a table that reads without options: {error}"
        ) from None
    if found.is_sorted(named.limited):
        raise UsageError(
            f"the outputs in {name} look sorted: to reuse them, give them in the order of their runs"
        )
    if adapter.spec.output_range is not None:
        found.check_range(*sorted(adapter.sign * end for end in adapter.spec.output_range))
    places = _by_name(name, found.names, forms)
    columns = ({named.objective: found.value} | found.others) if named.objective else {}
    entries = []
    for at, (system, row) in enumerate(
        zip(found.system.tolist(), found.rows(bool(crn)).tolist(), strict=True)
    ):
        outputs = {key: float(its[at]) for key, its in columns.items() if not np.isnan(its[at])}
        if (arm := places[system]) is not None and outputs.keys() >= set(named.limited):
            entries.append(
                Entry(
                    arm,
                    row + 1,
                    None,
                    [float(found.value[at])],
                    outputs if len(columns) > 1 or named.limited else None,
                )
            )
    unchecked = f"Whether {name} holds outputs of this simulator could not be checked. {found.reading}"
    return Inherited(
        entries, [*_origin(name, entries, places, found.names, adapter.systems), unchecked, *found.notes]
    )


def _kind(settings: dict[str, Any]) -> Any:
    return "plain" if settings.get("kind") == "paired" else settings.get("kind")


def _sources(settings: dict[str, Any]) -> list[Any]:
    return sources if isinstance(sources := settings.get("data"), list) else []


def _match(earlier: History, systems: Systems, identity: Identity) -> tuple[list[int | None], list[str]]:
    """The new place of each earlier system, and any notes."""
    header, notes = earlier.header, list[str]()
    before, now = header["digests"], identity.each
    if identity.has_systems(header["contents"]):
        return list(range(len(systems))), notes
    is_vague = identity.is_vague  # systems that differ may then have one digest
    if not before:
        listed_then, is_vague = header["settings"].get("systems"), True
        before = list(map(repr, listed_then)) if isinstance(listed_then, list) else []
        now = [repr(json_value(each, identity=True)) for each in systems]
        notes.append(
            f"An earlier release wrote {earlier.name}, so its systems were matched by how they print."
        )
    if not before or (is_vague and (len(set(before)) < len(before) or len(set(now)) < len(now))):
        raise UsageError(
            f"the systems of {earlier.name} cannot be told apart by what it records. If an earlier release "
            "wrote it, open it with its own settings, as study = rsenv.Study(...), and pass reuse=study"
        )
    waiting: dict[str, list[int]] = defaultdict(list)  # equal systems are matched in their order
    for at in reversed(range(len(now))):
        waiting[now[at]].append(at)
    return [waiting[each].pop() if waiting[each] else None for each in before], notes


def _by_name(table: str, names: Sequence[Any], forms: list[Iterable[Any]]) -> list[int | None]:
    def text(name: Any) -> str:
        return _NUMBER.sub(
            lambda it: it[0].rstrip("0").rstrip(".") if it[1] and not it[2] else it[0], readable(name)
        )

    places: list[int | None] = []
    indexes: list[dict[str, list[int]]] = [defaultdict(list) for _ in forms]
    for index, form in zip(indexes, forms, strict=True):
        for at, each in enumerate(form):
            index[text(each)].append(at)
    index = max(indexes, key=lambda each: sum(text(name) in each for name in names))
    for name in names:
        if len(found := index.get(text(name), [])) > 1 or (found and found[0] in places):
            raise UsageError(f"{name!r:.80} in {table} cannot be matched to one system: two are named alike")
        places.append(found[0] if found else None)
    return places


def _asked_of(earlier: History, entry: Entry, adapter: Adapter) -> Entry:
    """The entry with the new study's objective as its output."""
    named, then, outputs = adapter.named_outputs, earlier.header["settings"]["output"], entry.outputs or {}
    if then and not outputs and named.limited:
        outputs = {then: entry.output[0]}
    for name in (*named.limited, *[named.objective] * (named.objective != then and bool(outputs or then))):
        known_name(f"output of {earlier.name}", name, outputs or [then] * bool(then))
    if named.objective != then and named.objective in outputs:
        if len(entry.output) > 1:
            raise UsageError(
                f"the gradients or observations in {earlier.name} are of {then!r}: keep that output"
            )
        entry = entry._replace(output=[outputs[named.objective]])
    elif named.objective != then and named.objective is not None:
        raise UsageError(f"{earlier.name} holds one output without a name, and not {named.objective!r:.80}")
    try:
        adapter.check_range(entry.output[0])
    except UsageError as error:
        raise UsageError(f"a replication in {earlier.name} {error}") from None
    return entry._replace(outputs=outputs or None)


def _origin(
    source: str, entries: list[Entry], places: list[int | None], names: Sequence[Any], systems: Systems
) -> list[str]:
    if (kept := sum(place is not None for place in places)) == 0:
        raise UsageError(
            f"none of the systems in {source} ({listed(names, 4)}) is among those of this study "
            f"({listed([stored_name(each) for each in systems.names[:5]], 4)})"
        )
    said = f"Reused {counted(len(entries), 'result')} of {counted(kept, 'system')} from {source}."
    if dropped := [name for name, place in zip(names, places, strict=False) if place is None]:
        said += f" Left out, since they are not among this study's systems: {listed(dropped, 4)}."
    return [said, CHOSEN_AFTERWARDS]
