"""`advise` on a real study, and asked again and again.

python benchmarks/advice.py [--ward FOLDER] [ward] [again]

ward: wall time and answers on the two files of Currie and Monks's ward study, which FOLDER holds.
again: how often following the advice, round after round, ends on a good system.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from harness import TINY, parser_for, sized

import rsenv

# File, its options, the best column and its mean as the study gives them, and a note that must appear.
WARD = (
    ("wait_times.csv", ["--minimize"], "956", "0.0118026", "Tied with the leader"),
    ("utilisation.csv", [], "21", "90.7368", "row 42, column 12"),
)
RUNS, SYSTEMS, TOLERANCE, SEED = sized(300), 10, 0.5, 61_000


def ward(folder: Path) -> bool:
    met = True
    for name, options, best, mean, note in WARD:
        for pairing in ([], ["--paired"]):
            command = [
                sys.executable,
                "-m",
                "rsenv",
                "advise",
                str(folder / name),
                "--json",
                *options,
                *pairing,
            ]
            started, used = time.perf_counter(), sum(os.times()[2:4])
            answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            seconds, used = time.perf_counter() - started, sum(os.times()[2:4]) - used
            found = next(
                f"{each['mean']:.6g}" for each in answer["systems"] if each["name"] == answer["best"]
            )
            noted = any(note in each for each in answer["notes"])
            met &= seconds < 5 and (answer["best"], found) == (best, mean) and noted
            print(
                f"{' '.join([name, *pairing])}: {seconds:.1f} s (under 5), {used:.1f} s of CPU; "
                f"column {answer['best']} ({best}), "
                f"mean {found} ({mean}); {len(answer['contenders'])} contenders; notes {note!r}: {noted}"
            )
    return met


def follow(table: np.ndarray, paired: bool) -> tuple[bool, int, int]:
    counts, rounds = np.full(SYSTEMS, 10), 0
    while True:
        assert counts.max() <= len(table)
        so_far = {system: table[:count, system] for system, count in enumerate(counts)}
        advice, rounds = rsenv.advise(so_far, tolerance=TOLERANCE, paired=paired), rounds + 1
        if advice.reached:
            return advice.best == SYSTEMS - 1, advice.samples, rounds
        counts += list(advice.next.values())


def again() -> bool:
    """Every rival is just outside the tolerance, and outputs have variance 1."""
    met, rng = True, np.random.default_rng(SEED)
    means = 1.001 * TOLERANCE * (np.arange(SYSTEMS) == SYSTEMS - 1)
    for correlation, paired in ((0.0, False), (0.9, False), (0.9, True)):
        ends = []
        for _ in range(RUNS):
            own, shared = rng.normal(size=(5_000, SYSTEMS)), rng.normal(size=(5_000, 1))
            ends.append(follow(means + (1 - correlation) ** 0.5 * own + correlation**0.5 * shared, paired))
        (good, samples, rounds), errors = np.mean(ends, axis=0), np.std(ends, axis=0, ddof=1) / RUNS**0.5
        met &= good >= 0.95
        print(
            f"correlation {correlation}, paired {paired}: good {good:.3f} ± {errors[0]:.3f} (at least 0.95); "
            f"{samples:.0f} ± {errors[1]:.0f} samples; asked {rounds:.1f} times"
        )
    return met


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("sections", nargs="*", help="ward, again (all that can run)")
    parser.add_argument("--ward", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    runnable = {"again": again} | ({"ward": lambda: ward(arguments.ward)} if arguments.ward else {})
    if set(arguments.sections) - set(runnable):
        parser.error("the sections are again and ward, and ward needs --ward FOLDER")
    met = [runnable[name]() for name in arguments.sections or runnable]
    return 0 if all(met) or TINY else 1


if __name__ == "__main__":
    sys.exit(main())
