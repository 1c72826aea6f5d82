"""Figures of docs/results/reinforcement-learning.md.

python benchmarks/reinforcement_learning.py [SECTION ...]

Training is set by steps, so that the figures do not depend on the machine's load. `quarter_hour` runs the
default command instead, which is set by wall time; it is run only when named.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import cases, compare, parser_for, sized

from rsenv.pretrain.sb3.training import train

SEED = 4500


def show(agents: list[Any], runs: int = 20_000, **settings: Any) -> None:
    for score in compare("normal", agents, runs=runs, seed=SEED, **settings).results:
        print(
            f"  {Path(score.agent).stem:<13} {settings or ''} PCS {score.pcs:.4f} ± {score.pcs_se:.4f}, "
            f"{score.samples:.1f} ± {score.samples_se:.1f} samples"
        )


def trained(folder: str, algorithm: str, **options: Any) -> Path:
    path = Path(folder, f"{algorithm}.safetensors")
    options |= sized({}, {"steps": 1, "budget": 60})
    record = train("normal", path, algorithm=algorithm, seed=SEED, **options)
    print(
        f"  {record['steps']:,} steps, {record['cpu_seconds']:.0f} s of CPU, {record['seconds']:.0f} s in all"
    )
    return path


def ppo(folder: str) -> None:
    path = trained(folder, "ppo", steps=2_000_000)
    show([path, "boundary"])
    show([path], runs=2000, systems=20)


def maskable(folder: str) -> None:
    show([trained(folder, "maskable-ppo", steps=1_000_000)])


def dqn(folder: str) -> None:
    show([trained(folder, "dqn", steps=1_000_000)])


def budget(folder: str) -> None:
    show([trained(folder, "maskable-ppo", steps=500_000, budget=100), "equal", "ocba", "aoap"], budget=100)


def quarter_hour(folder: str) -> None:
    show([trained(folder, "ppo")])


USUAL = (ppo, maskable, dqn, budget)
SECTIONS: dict[str, Callable[[str], None]] = {each.__name__: each for each in (*USUAL, quarter_hour)}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    for name in parser.parse_args().sections or [each.__name__ for each in cases(USUAL)]:
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](scratch)
