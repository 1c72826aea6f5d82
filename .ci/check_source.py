"""Check the types and the import direction of the source.

Both tools need the folders to stand as they are installed, so they run on a tree of symbolic links.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = Path(sys.executable).parent


def main() -> int:
    with tempfile.TemporaryDirectory() as tree:
        for folder in ("rsenv", "agents", "checkpoints", "pretrain", "workbench"):
            for source in (ROOT / folder).rglob("*.py"):
                link = Path(tree, "" if folder == "rsenv" else "rsenv", source.relative_to(ROOT))
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(source)
        config = ROOT / "pyproject.toml"
        commands = (
            [TOOLS / "mypy", "--config-file", config, "--cache-dir", ROOT / ".mypy_cache", "rsenv"],
            [TOOLS / "lint-imports", config, "--no-cache"],
        )
        environment = os.environ | {"PYTHONPATH": tree}
        return max(subprocess.run(command, cwd=tree, env=environment).returncode for command in commands)


if __name__ == "__main__":
    sys.exit(main())
