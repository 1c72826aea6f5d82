"""Systems' names side by side: as factors where they have them, and always distinct."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from rsenv.workbench.reports.text import label, shown

_MOST_FACTORS = 12
_SETTING = re.compile(r"(\w+)=([^,=]+)(?:, |$)")


def factors_of(names: Sequence[Any]) -> dict[str, list[Any]]:
    """Each factor's level in every system. There are none unless all the systems have the same few."""
    first = _levels(names[0])
    if not 0 < len(first) <= _MOST_FACTORS:
        return {}
    rows = [_levels(name) for name in names]
    if any(each.keys() != first.keys() for each in rows):
        return {}
    return {str(factor): [each[factor] for each in rows] for factor in first}


def name_columns(names: Sequence[Any]) -> dict[str, list[str]]:
    """The factors that differ, or else one column of names."""
    columns = {label(name, 30): list(map(shown, levels)) for name, levels in factors_of(names).items()}
    varied = {name: cells for name, cells in columns.items() if len(set(cells)) > 1}
    return varied or {"system": [label(name) for name in names]}


def short_labels(names: Sequence[Any]) -> tuple[str, list[str]]:
    """For a plot: what the labels list, if they are factors; and a label for each system."""
    columns = name_columns(names)
    whole = [", ".join(cells) for cells in zip(*columns.values(), strict=True)]
    for longest in (28, 44):
        if len(set(labels := [label(each, longest) for each in whole])) == len(labels):
            break
    else:
        labels = [f"{label(each, 28)} [{at + 1}]" for at, each in enumerate(whole)]
    return ", ".join(columns) * (list(columns) != ["system"]), labels


def _levels(name: Any) -> Mapping[Any, Any]:
    if isinstance(name, str):  # as `named` calls the rows of a frame
        return {} if _SETTING.sub("", name) else dict(_SETTING.findall(name))
    if dataclasses.is_dataclass(name) and not isinstance(name, type):
        # One that has chosen how it prints is called so.
        fields = [each.name for each in dataclasses.fields(name) if each.repr]
        return {it: getattr(name, it) for it in fields} if fields and f"({fields[0]}=" in str(name) else {}
    return name._asdict() if hasattr(name, "_asdict") else name if isinstance(name, Mapping) else {}
