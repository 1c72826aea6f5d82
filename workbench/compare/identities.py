"""Digests under which finished work is kept, so that it is used again only while nothing has changed."""

import hashlib
import json
from functools import cache
from pathlib import Path

import rsenv

_OWN_FILES = ("py", "safetensors", "json")


def digest(*things: object) -> str:
    return hashlib.sha256(json.dumps(things, default=bytes.hex).encode()).hexdigest()[:20]


def content_of(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def own_code() -> str:
    """Of our source, weights and tables, since a checkout changes while its version number stays."""
    from rsenv import agents, checkpoints, pretrain, workbench

    folders = (Path(str(each.__file__)).parent for each in (rsenv, agents, checkpoints, pretrain, workbench))
    paths = {path for each in folders for kind in _OWN_FILES for path in each.rglob(f"*.{kind}")}
    return digest(*sorted(map(content_of, paths)))
