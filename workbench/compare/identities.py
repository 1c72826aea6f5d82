"""Digests under which finished work is kept, so that it is used again only while nothing has changed."""

import hashlib
import json
from functools import cache
from importlib.resources import files
from pathlib import Path

_OWN_FILES = ("py", "safetensors", "json")


def digest(*things: object) -> str:
    return hashlib.sha256(json.dumps(things, default=bytes.hex).encode()).hexdigest()[:20]


def content_of(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def own_code() -> str:
    """Of our source, weights and tables, since a checkout changes while its version number stays."""
    packages = "rsenv", *(f"rsenv.{each}" for each in ("agents", "checkpoints", "pretrain", "workbench"))
    folders = (Path(str(files(each))) for each in packages)
    paths = {path for each in folders for kind in _OWN_FILES for path in each.rglob(f"*.{kind}")}
    return digest(*sorted(map(content_of, paths)))
