"""What one cell holds: a number however it is spelt, nothing, or text."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from rsenv.errors import UsageError

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—", "."}
_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")
_UNSEEN = re.compile(r"\x1b\[[0-9;]*m|[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_DRESSING = re.compile(r"^'|^=\"|\"$|\s*[$€£¥₹]\s*")
_TO_ASCII = {ord("−"): "-", ord("–"): "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF3A)}
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(?:[1-9][0-9]{{0,2}}(?:[{other}\s'\u2019][0-9]{{3}})+|[0-9]+|(?=[{mark}][0-9])))"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?:[eEdD](?P<power>[+-]?[0-9]{{1,3}}))?\s*(?P<percent>%?)"
    )
    for mark, other in (".,", ",.")
}


def as_cell(value: Any) -> str:
    """The value as text, without the differences that cannot be seen, so that one name is one system."""
    text = "" if value is None else str(value)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _UNSEEN.sub("", text))
    return " ".join(text.split())


def split_names(text: str) -> list[str]:
    """Read as a line of CSV, so that a name with a comma can be quoted."""
    return [name.strip() for name in next(csv.reader([text]), [])]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None. It may have thousands marks, a currency or a %."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    bare = _DRESSING.sub("", cell.translate(_TO_ASCII))
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", bare):  # as accountants write it
        bare = f"-{negative[1] or negative[2]}"
    parts = _SPELLINGS[decimal].fullmatch(bare)
    if parts is None:
        return _TRUTHS.get(cell.lower())
    power = int(parts["power"] or 0) - 2 * len(parts["percent"])
    return float(f"{re.sub(r'[^0-9+-]', '', parts['whole'])}.{parts['fraction'] or 0}e{power}")


def rough_number(cell: str) -> float | None:
    """The cell's value before the decimal mark is known: with a point if it can be, or else a comma."""
    number = to_number(cell, ".")
    return to_number(cell, ",") if number is None else number


def is_number(cell: str) -> bool:
    return rough_number(cell) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The decimal mark of (row number, cell) pairs. `1.234` alone does not say, but one `0.5` does."""
    proofs: dict[str, str] = {}
    unclear: dict[str, str] = {}
    hundreds = False
    for row, cell in cells:
        if "," not in cell and "." in proofs:
            continue
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if (point is None) != (comma is None):
            proofs.setdefault("." if comma is None else ",", f"{cell!r} in row {row}")
        elif point != comma:
            unclear.setdefault("," if "," in cell else ".", f"{cell!r} in row {row}")
        elif point is not None:
            hundreds |= abs(point) >= 100
    if len(proofs) > 1:
        raise UsageError(
            f"it mixes decimal points ({proofs['.']}) and decimal commas ({proofs[',']}): use one"
        )
    if proofs or not unclear:
        return next(iter(proofs), ".")
    mark, example = next(iter(unclear.items()))
    # Beside 987, the mark in 1.234 may well group thousands. Semicolons go with decimal commas.
    usual = mark == "." or delimiter == ";"
    if len(unclear) == 1 and ((usual and not hundreds) or (mark == "." and delimiter in (",", None))):
        return mark
    raise UsageError(
        f"{example} may have a decimal mark or a thousands mark: say which with --decimal . or --decimal ,"
    )
