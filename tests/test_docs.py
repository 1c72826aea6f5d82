"""Every example in the manual runs."""

import doctest
import inspect
import re
import runpy
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import pytest

import rsenv
from rsenv.pretrain import pretrain

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {name: getattr(rsenv, name) for name in rsenv.__all__}


def blocks(page):
    """The tutorials' blocks are files, which test_benchmarks.py runs as their pages say."""
    if page.parent.name == "tutorials":
        return []
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_python_runs(page):
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    assert names.keys() & {"rsenv", "gym"}


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, capsys, monkeypatch):
    if script.stem == "attention":  # as written, it takes over ten minutes
        monkeypatch.setattr(
            "rsenv.pretrain.pretrain", partial(pretrain, problems="normal", rounds=1, size=0.002)
        )
        monkeypatch.setattr(rsenv, "suite", partial(rsenv.suite, tasks="free-spaced", guarantee="posterior"))
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_a_docstrings_examples_give_what_they_show(name):
    if name == "from_simopt":
        pytest.importorskip("simopt")  # it has no release for Python 3.14
    names = {"rsenv": rsenv, "gymnasium": gymnasium, "Path": Path}
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs=names)
    runner = doctest.DocTestRunner(verbose=False)
    assert not any(runner.run(each).failed for each in found)
    assert any(example.want for each in found for example in each.examples) or inspect.isclass(PUBLIC[name])


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^\.\. auto\w+:: \S*\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M
    )
    assert PUBLIC.keys() <= set(listed)


def test_the_bibliography_has_every_paper_that_is_cited():
    listed = re.findall(
        r"^- ([\w-]+),.*?\((\d{4})\)", (ROOT / "docs" / "bibliography.md").read_text("utf-8"), re.M
    )
    name, text = (
        r"[A-Z][\w-]+",
        " ".join(" ".join(page.read_text("utf-8").split()) for page in PAGES if page.stem != "bibliography"),
    )
    cited = re.findall(rf"({name})(?:(?:, {name})* and {name}| et al\.)?(?:'s)? \(?((?:19|20)\d\d)\b", text)
    assert len(cited) > 20
    assert set(cited) <= set(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading_in_it(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
