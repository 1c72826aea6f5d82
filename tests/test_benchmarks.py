"""The pages of results agree with their records, and every script runs at a size that measures nothing."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "benchmarks"
SCRIPTS = [
    each for each in sorted(FOLDER.glob("*.py")) if '== "__main__"' in each.read_text(encoding="utf-8")
]
PAGES = {
    FOLDER / f"{page.stem.replace('-', '_')}.py": page for page in sorted(ROOT.glob("docs/results/*.md"))
}
RECORDS = sorted(FOLDER.glob("records/*/*"))


@pytest.fixture
def tiny(monkeypatch, tmp_path):
    """The harness changes two settings for good, and the scripts' modules have common names."""
    from rsenv.pretrain import calibration

    monkeypatch.setattr(calibration, "_EFFORT", calibration._EFFORT)
    monkeypatch.setenv("RSENV_CACHE", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["benchmark", "--tiny"])
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    before = stamps()
    yield
    for each in FOLDER.glob("*.py"):
        sys.modules.pop(each.stem, None)
    assert stamps() == before


@pytest.fixture
def records(tiny):
    import records

    return records


def stamps():
    written = "benchmarks/**/*.json", "checkpoints/*.*s*", "docs/**/*.*", "rsenv/problems/*.json", "README.md"
    return {each: each.stat().st_mtime_ns for pattern in written for each in ROOT.glob(pattern)}


def run(script):
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as end:
        status = end.code
    else:
        status = 0
    assert not status


def kinds(path):
    """By column, what its cells are: labels, exact numbers, figures, or figures with an error."""
    found = {}
    for row in json.loads(path.read_text(encoding="utf-8"))["rows"]:
        for column, cell in row.items():
            for each in cell if isinstance(cell, list) else [cell]:
                if isinstance(each, dict):
                    assert np.isfinite(each["value"])
                    assert 0 <= each.get("error", 0) < np.inf
                    kind = ("with an error" if "error" in each else "figure", each.get("unit"))
                else:
                    kind = "label" if isinstance(each, str) else "number"
                found.setdefault(column, set()).add(kind)
    return found


@pytest.mark.usefixtures("tiny")
@pytest.mark.filterwarnings("ignore:The pool is too small")
@pytest.mark.parametrize("script", PAGES, ids=lambda script: script.name)
def test_a_benchmark_writes_records_of_the_same_form_as_those_in_the_project(script, tmp_path, monkeypatch):
    import harness

    if script.stem in ("certificate", "long_studies"):
        pytest.importorskip("simopt")  # it has no release for Python 3.14
    np.savetxt(tmp_path / "wait_times.csv", np.random.default_rng(0).normal(size=(12, 3)), delimiter=",")
    monkeypatch.setenv("WARD_STUDY", str(tmp_path))
    run(script)
    stored = {each.name: kinds(each) for each in RECORDS if each.parent.name == PAGES[script].stem}
    fresh = {
        each.name: kinds(each)
        for each in harness.kept(Path()).glob("*.json")
        if "rows" in json.loads(each.read_bytes())  # calibrations and cards lie there too
    }
    assert {name: set(it) for name, it in fresh.items()} == {name: set(it) for name, it in stored.items()}
    for name, columns in fresh.items():
        assert [column for column, found in columns.items() if not found <= stored[name][column]] == []


@pytest.mark.usefixtures("tiny")
@pytest.mark.parametrize("script", [it for it in SCRIPTS if it not in PAGES], ids=lambda script: script.name)
def test_a_script_with_no_page_runs(script, capsys):
    run(script)
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [*PAGES.values(), ROOT / "README.md"], ids=lambda page: page.name)
def test_a_pages_tables_are_those_of_its_records(page, records):
    assert page.read_text(encoding="utf-8") == records.rendered(page), "run `python benchmarks/records.py`"


def test_every_table_has_a_record_and_every_record_a_table(records):
    texts = {page.stem: page.read_text(encoding="utf-8") for page in PAGES.values()}
    places = [
        records.record_path(page, name) for page in texts for name in records.PLACE.findall(texts[page])
    ]
    assert sorted(places) == RECORDS
    typed = [
        page for page, text in texts.items() if re.search(r"^\s*\||±.?\d", records.PLACE.sub("", text), re.M)
    ]
    assert typed == []


def test_samples_have_standard_errors():
    for path in RECORDS:
        for column, found in kinds(path).items():
            if re.search(r"(^|: )(samples|calls|good|PCS|ratio)$", column):
                assert not found & {("figure", None), ("figure", "%")}, f"{path.name}: {column}"


def test_all_pages_take_under_three_hours_at_their_default_sizes(records):
    found = [records.read_record(path) for path in RECORDS]
    assert sum(each["seconds"] / each["size"] for each in found) < 3 * 3600


def test_a_killed_run_resumes_and_a_new_size_or_a_named_section_is_measured_again(records, monkeypatch):
    import harness

    played = []

    def references():
        played.append("references")
        yield {"case": "one", "samples": records.Figure(1234.5, 56)}

    def published():
        played.append("published")
        if len(played) == 2:
            raise KeyboardInterrupt
        yield {"case": "two"}

    def run_with(*words):
        monkeypatch.setattr(sys, "argv", ["plain.py", "--tiny", *words])
        harness.run_page("", references, published)
        return played[-1], len(played)

    with pytest.raises(KeyboardInterrupt):
        run_with()
    assert run_with() == run_with() == ("published", 3)
    assert run_with("references") == ("references", 4)
    assert run_with("--size", "2") == ("published", 6)
    record = records.read_record(harness.kept(Path("references.json")))
    assert record.keys() >= {"format", "commit", "processor", "date", "seconds"}
    assert records.table(record["rows"]).endswith("| one | 1,230 ± 60 |")


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((58_612, 480), "58,600 ± 500"),
        ((0.9504, 0.0013), "0.9504 ± 0.0013"),
        ((97.84, 0.52, "%"), "97.8 ± 0.5%"),
        ((100, 0, "%"), "100%"),
        ((6056, 1e-13), "6,056"),
        ((0.16042, None, "ms"), "0.16 ms"),
        ((0,), "0"),
    ],
)
def test_a_figure_is_rounded_by_its_error(figure, text, records):
    assert records.written(records.Figure(*figure)) == text


def test_every_other_file_there_serves_a_script():
    sources = "".join(each.read_text(encoding="utf-8") for each in FOLDER.glob("*.py"))
    others = {each.stem for each in FOLDER.glob("*.py")} - {each.stem for each in SCRIPTS}
    assert [
        name for name in others if f"import {name}" not in sources and f"from {name} " not in sources
    ] == []
