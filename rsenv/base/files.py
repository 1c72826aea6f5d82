"""Writing a file so that it is never seen in part."""

import os
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file in one step: a kill or a failure leaves the old one or the new one."""
    draft = path.with_name(f".rsenv-{os.getpid()}-{os.urandom(4).hex()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
