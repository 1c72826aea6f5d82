"""Follow the tutorials word for word, and check that they give what they show.

Each is followed in a new clone of the last commit, with a new virtual environment. A Python block that begins
with a file's name is saved as that file, a shell block is run, and a text block is what that must print.
"""

import difflib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, TINY, parser_for

FOLDER = ROOT / "docs" / "tutorials"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)
SLOW = re.compile("python (?:trained|figure).py")  # the tiny size stops before these


def follow(page: str, start: Path, installed: bool) -> tuple[str, Path]:
    """The page with the outputs that its commands gave, and the folder that they left off in."""
    folder, printed = start, ""
    variables = os.environ | {"COLUMNS": "80", "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    if not installed:
        variables = {name: it for name, it in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
        variables["RSENV_CACHE"] = str(start / "runs" / "cache")

    def carry_out(block: re.Match) -> str:
        nonlocal folder, printed
        kind, text = block.groups()
        if kind == "text":
            return f"```text\n{printed}```"
        if kind == "python":
            (folder / text.split()[1]).write_text(text, encoding="utf-8")
        elif not (installed and "make install" in text):
            with tempfile.NamedTemporaryFile("r") as state:
                script = f'set -e\n{text}\nprintf "%s\\n%s" "$PWD" "$PATH" > "$1"'
                command = ["bash", "-c", script, "tutorial", state.name]
                done = subprocess.run(command, cwd=folder, env=variables, stdout=subprocess.PIPE, check=True)
                where, variables["PATH"] = state.read().split("\n")
            folder, printed = Path(where), done.stdout.decode()
        return block[0]

    return BLOCK.sub(carry_out, page), folder


def main() -> bool:
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*", default=["analyst", "researcher", "stopping"])
    parser.add_argument("--installed", action="store_true", help="skip the installation, and use this one")
    parser.add_argument("--write", action="store_true", help="put the outputs and pictures into the pages")
    arguments, all_same = parser.parse_args(), True
    for path in (FOLDER / f"{name}.md" for name in arguments.names):
        page = path.read_text(encoding="utf-8")
        page = SLOW.split(page)[0] if TINY else page
        with tempfile.TemporaryDirectory() as start:
            if not (installed := TINY or arguments.installed):
                subprocess.run(["git", "clone", "-q", ROOT, start], check=True)
            found, folder = follow(page, Path(start), installed)
            if arguments.write and not TINY:
                path.write_text(page := found, encoding="utf-8")
                for picture in re.findall(r"!\[.*\]\((.+)\)", page):
                    shutil.copy(folder / picture, FOLDER)
        sys.stdout.writelines(difflib.unified_diff(page.splitlines(True), found.splitlines(True)))
        print(f"{path.name}, {page.count('```text')} outputs: {'the same' if found == page else 'DIFFERENT'}")
        all_same &= found == page
    return all_same


if __name__ == "__main__":
    sys.exit(not main())
