"""Write `stored/` as a user would. It must be run on release 0.1 (commit 95cfa63), and on no other.

python tests/release/write_stored.py [journals] [checkpoints] [reproduce] [cache]

A later release would write its own files, and the tests would then say nothing about old ones.
"""

import json
import os
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import rsenv

HERE = Path(__file__).resolve().parent
STUDIES = runpy.run_path(str(HERE / "studies.py"))
RSENV = [sys.executable, "-m", "rsenv"]


def run_study(simulate, options, path, stop_after=None):
    with rsenv.Study(STUDIES["SYSTEMS"], seed=STUDIES["SEED"], journal=path, **options) as study:
        while not study.done:
            # Workers finish out of order, so their unfinished journals have holes.
            for trial in study.ask()[:: -1 if "workers" in options else 1]:
                if stop_after is not None and len(study.history()) >= stop_after:
                    return None
                x = () if trial.x is None else (trial.x,)
                study.tell(trial, simulate(trial.system, *x, trial.rng))
        return study.result()


def journals():
    answers = {}
    for name, (simulate, options, earlier) in STUDIES["CALLS"].items():
        finished, unfinished = f"{name}.finished.jsonl", f"{name}.unfinished.jsonl"
        for path in (finished, unfinished) if earlier else ():
            run_study(simulate, options | earlier, path)
        result = run_study(simulate, options, finished)
        assert run_study(simulate, options, unfinished, stop_after=result.samples * 3 // 4) is None
        # Resuming ends with the answer of the unbroken run, so one answer serves both files.
        shutil.copy(unfinished, ".resumed")
        resumed = run_study(simulate, options, ".resumed")
        Path(".resumed").unlink()
        answers[name] = {key: getattr(result, key) for key in ("best", "samples", "reached")}
        assert answers[name] == {key: getattr(resumed, key) for key in answers[name]}
    Path("answers.json").write_text(json.dumps(answers, indent=1) + "\n")
    for lock in Path().glob(".*.rsenv-lock"):
        lock.unlink()


def checkpoints():
    small = "normal --set systems=3 --size 0.001"
    for agent in ("learned", "alpharank"):
        command(f"pretrain {small} --agent {agent} --start shipped --rounds 1")
        Path(f"{agent}.progress.safetensors").unlink()
    command("train normal --confidence 0.9 --steps 200000 --out policy.safetensors")

    # Not from `shipped`, whose full path the progress file would hold.
    words = f"pretrain {small} --start learned.safetensors --rounds 2 --out killed.safetensors".split()
    with subprocess.Popen([*RSENV, *words]) as process:
        while process.poll() is None and not Path("killed.json").exists():
            time.sleep(0.001)
        process.kill()
    assert json.loads(Path("killed.json").read_text())["rounds"][-1]["round"] == 1
    for path in (*Path().glob("*.progress.json"), Path("killed.safetensors")):
        path.unlink()  # resuming needs none of them


def reproduce():
    command("reproduce wang-kim-zhou --out .")
    Path("wang-kim-zhou.html").unlink()


def cache():
    os.environ["RSENV_CACHE"] = "."
    prior = rsenv.Prior(mean=1, variance=100, noise_variance=2)
    rsenv.select(STUDIES["plain"], STUDIES["SYSTEMS"], tolerance=0.5, guarantee="average", prior=prior)


def command(line):
    subprocess.run([*RSENV, *line.split()], check=True)


if __name__ == "__main__":
    assert rsenv.__version__ == "0.1.0"
    writers = {each.__name__: each for each in (journals, checkpoints, reproduce, cache)}
    for name in sys.argv[1:] or writers:
        folder = HERE / "stored" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        os.chdir(folder)  # cards record their command, so every path is relative
        writers[name]()
