import pytest

from rsenv.workbench.cli import main
from rsenv.workbench.papers import PAPERS, Experiment, Figure, zhou_peng
from rsenv.workbench.papers.running import plan


def test_a_killed_reproduction_resumes_and_lays_figures_side_by_side(monkeypatch, tmp_path, capsys):
    measured = []

    def measure(runs, seed):
        measured.append(runs)
        if len(measured) == 2:
            raise KeyboardInterrupt
        return [Figure("PCS <b>", 0.5, len(measured) / 10, 0.01, "top-two", 0.75, 0.02)]

    experiments = [Experiment("Table", "budget", at, measure, 0, at) for at in (10, 20, 30)]
    monkeypatch.setattr(zhou_peng, "EXPERIMENTS", experiments)
    words = ["reproduce", "zhou-peng", "--full", "--out", str(tmp_path)]
    assert (main(words), main(words)) == (130, 0)
    assert measured == [10, 20, 20, 30]
    assert "0.5  0.100 ± 0.010  0.750 ± 0.020" in capsys.readouterr().out
    page = (tmp_path / "zhou-peng.html").read_text()
    assert "PCS &lt;b&gt;" in page
    assert "data:image/svg" in page
    next(tmp_path.glob("*.json")).write_text("{")
    assert main(words) == 2


@pytest.mark.parametrize("full", [False, True])
def test_every_paper_has_points_with_distinct_files(full, tmp_path):
    jobs = plan(list(PAPERS), full, 0, tmp_path)
    assert {job.paper for job in jobs} == set(PAPERS)
    assert len({job.path for job in jobs}) == len(jobs)
