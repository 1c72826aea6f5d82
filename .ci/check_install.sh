#!/usr/bin/env bash
# Install rsenv from a built wheel and from a git URL, and use each outside the checkout,
# in a folder that has an agents/ package of its own.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mkdir -p "$scratch/work/agents"
echo 'MINE = True' > "$scratch/work/agents/__init__.py"
"$python" - "$root/README.md" > "$scratch/work/example.py" <<'PY'
import re, sys
print(*re.findall(r"```python\n(.*?)```", open(sys.argv[1], encoding="utf-8").read(), re.S), sep="\n")
PY
"$python" -m build --outdir "$scratch/dist" "$root" > "$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
libraries=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

check() {
    # A new environment borrows the dependencies, but not the development install of rsenv.
    local home=$scratch/$1
    "$python" -m venv --without-pip "$home"
    "$python" -m pip --python "$home/bin/python" install -q --no-deps "$2"
    echo "$libraries" > "$("$home/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/borrowed.pth"
    (
        cd "$scratch/work"
        export RSENV_CACHE=$scratch/cache
        "$home/bin/python" -c "
import agents, rsenv.agents, sys
assert agents.MINE and rsenv.agents.__file__.startswith(sys.prefix), rsenv.agents.__file__"
        "$home/bin/rsenv" compare --runs 1000 --report report.html
        "$home/bin/python" example.py
    )
}

check wheel "$(echo "$scratch"/dist/*.whl)"
check git "git+file://$root"
