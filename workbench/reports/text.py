"""Names and numbers as people read them."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from rsenv.base.describing import readable

# Control codes move a terminal's cursor, and the direction marks reorder the text around them.
_HIDDEN_CATEGORIES = {"Cc", "Cs", "Cn", "Zl", "Zp"}
_HIDDEN_DIRECTIONS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def visible(text: str) -> str:
    """`text` with the characters that would act on a display spelt out instead."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1]
        if unicodedata.category(each) in _HIDDEN_CATEGORIES
        or unicodedata.bidirectional(each) in _HIDDEN_DIRECTIONS
        else each
        for each in text
    )


def label(name: Any, longest: int = 120) -> str:
    """A system's name on one line. A long one loses its middle, as names tend to differ at the ends."""
    text = visible(readable(name))
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def listed(names: Sequence[Any], most: int = 8) -> str:
    """`a, b and c`, or `a, b and 40 more`."""
    words = [label(name, 60) for name in names[:most]]
    if len(names) > most:
        words.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def rounded(value: float, uncertainty: float, digits: int = 2) -> str:
    """`value` down to the place of the first `digits` digits of its uncertainty."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if not 0 < uncertainty < math.inf:
        return f"{value:,.12g}" if abs(value) >= 1e6 else f"{value:,.6g}"
    place = math.floor(math.log10(uncertainty)) - digits + 1
    if -10 <= place <= 10:
        return f"{value:z,.{max(-place, 0)}f}"
    return f"{value:.{min(max(math.floor(math.log10(abs(value) or uncertainty)) - place, 0), 15)}e}"


def with_error(value: float, error: float) -> str:
    """A mean and its standard error: `0.9512 ± 0.0022`."""
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def shown(value: Any) -> str:
    """A setting, a decision or another detail."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return ", ".join(f"{label(key)}={shown(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"({', '.join(map(shown, value))})"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.6g}"
    return label(value)
