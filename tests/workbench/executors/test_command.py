import shlex
import time

import numpy as np
import pytest

from rsenv import SimulatorError, UsageError, select
from rsenv.workbench.executors.command import Command
from rsenv.workbench.executors.trial import Trial, TrialFailed


def trial(system="a", x=None):
    return Trial(system, x, replication=3, arm=0, entropy=0, stream=(0, 3))


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, arguments="{system} {seed}", **limits):
        (tmp_path / "my sim.sh").write_text(text)
        return Command(f"sh {shlex.quote('my sim.sh')} {arguments}", **limits)

    return write


def test_a_name_is_one_argument_whatever_it_holds(script, tmp_path):
    name = "a b; touch made $(touch made) '{seed}'"
    assert script('printf %s "$1" > name; echo log; echo "$#"; echo').run(trial(name)) == 2
    assert (tmp_path / "name").read_text() == name
    assert not (tmp_path / "made").exists()


def test_the_fields_are_filled_in(script):
    assert script("echo $2").run(trial()) == trial().seed
    assert script("echo $1", "{replication}").run(trial()) == 3
    assert script("echo 7 $1", "{x}").run(trial(x=0.25)) == (7, 0.25)
    assert script("echo 7 $1 | tr , ' '", "{x}").run(trial(x=np.array([1.0, 2.0]))) == (7, [1, 2])


def test_a_failed_run_is_retried_with_its_seed_and_no_further(script, tmp_path):
    flaky = 'echo $2 >> seeds; [ $(wc -l < seeds) -ge 3 ] && echo 1.5 || { echo "no licence" >&2; exit 4; }'
    with pytest.raises(TrialFailed, match=r"status 4, saying 'no licence' \(2 attempts\)"):
        script(flaky, retries=1).run(trial())
    (tmp_path / "seeds").unlink()
    assert script(flaky).run(trial()) == 1.5
    assert (tmp_path / "seeds").read_text().split() == [str(trial().seed)] * 3


def test_a_timeout_kills_the_programs_children_too(script, tmp_path):
    with pytest.raises(TrialFailed, match=r"timed out after 0\.1 s"):
        script("(sleep 1; touch late) & sleep 60", timeout=0.1, retries=0).run(trial())
    time.sleep(1.2)
    assert not (tmp_path / "late").exists()


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("printed", "cause"), [("", "nothing"), ("1,5", "'1,5'"), ("1 2", "'1 2'"), ("nan", "finite")]
)
def test_what_is_not_a_number_names_the_replication(script, printed, cause, workers):
    with pytest.raises(SimulatorError, match=f"replication . of system 'a' .*{cause}"):
        select(script(f"echo {printed}"), ["a", "b"], tolerance=1, workers=workers)


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("", "needs {system}"),
        ("echo 'open {system}", "cannot be split"),
        ("echo {system} {sead}", "Did you mean {seed}"),
        ("echo {system} {seed} {x}", "--bounds"),
        ("echo {system}", "need {seed}"),
        ("./not-there {system} {seed}", "not found"),
    ],
)
def test_a_bad_template_is_refused(template, cause):
    with pytest.raises(UsageError, match=cause):
        Command(template).check(decides=False, crn=True, here=True)
