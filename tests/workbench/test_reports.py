import base64
import csv
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import rsenv
from rsenv.agents import AGENTS
from rsenv.problems import PROBLEMS
from rsenv.workbench.cli import main
from rsenv.workbench.reports.curves import efficient
from rsenv.workbench.reports.fields import Score, SystemSummary
from rsenv.workbench.reports.page import Section, Table, check_report_path, write_page
from rsenv.workbench.reports.terminal import print_json
from rsenv.workbench.reports.text import with_error
from rsenv.workbench.results import Comparison, Result

AWKWARD = ["<script>alert(1)</script>", "[bold]:smile:[/x]", "\x1b[2Jgone", r"$\frac$ $x", "=1+1", "_受付"]


def result(names=("a", "b", "c"), **changes):
    standings = ["selected" if changes.get("reached", True) else "leader", "contender"]
    systems = tuple(
        SystemSummary(name, 10, -at / 2, (-at / 2 - 0.3, -at / 2 + 0.3), changes.get("x"), standing=standing)
        for at, (name, standing) in enumerate(
            zip(names, standings + ["ruled out"] * len(names), strict=False)
        )
    )
    plain = Result(
        names[0], None, 30, "certified", True, 0.95, 0.1, True, "top-two", 7, systems, tuple(names[:2])
    )
    return replace(plain, name=names[0], selected=tuple(names[:1]), **changes)


def score(agent, pcs, samples, **setting):
    return Score(
        agent, "average", 10_000, pcs, 0.002, pcs, 0.002, samples, 1.5, 0.00123, 0.000045, 0.0, 1.0, setting
    )


def comparison(*scores, frontier=(), **settings):
    return Comparison("normal", {"confidence": 0.95, "tolerance": 0.0} | settings, scores, tuple(frontier))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.addresses = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def words(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {},
            "Selected: a Its mean output is 0.00. With 95% confidence it is within 0.1 of the best "
            "(certified)",
        ),
        ({"guarantee": "posterior"}, "Given these samples"),
        ({"guarantee": "average"}, "stated prior"),
        ({"guarantee": "indifference-zone"}, "provided the best leads all others"),
        (
            {"guarantee": "home-made"},
            "own rule, it is within 0.1 of the best with 95% confidence (home-made)",
        ),
        (
            {"reached": False},
            "Not settled: a leads so far The leader's mean output is 0.00. The samples do not",
        ),
        ({"reached": False, "confidence": None, "guarantee": "none"}, "promises nothing"),
        ({"x": np.array([1.5, 2.0])}, "a at x = (1.5, 2)"),
        ({"notes": ("Mind the gap.",)}, "Mind the gap."),
    ],
)
def test_the_answer_and_its_promise_come_in_words(changes, said):
    assert said in words(result(**changes))
    assert said in words(Page(result(**changes)._repr_html_()).text)


def test_names_stay_text_everywhere(tmp_path):
    awkward = result(AWKWARD)
    shown = [name.replace("\x1b", r"\x1b") for name in AWKWARD]
    assert all(name in str(awkward) for name in shown)
    awkward.to_html(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert all(name in page.text for name in shown)
    assert len(page.addresses) == 2
    for address in page.addresses:
        svg = ElementTree.fromstring(base64.b64decode(address.removeprefix("data:image/svg+xml;base64,")))
        assert all(name in "".join(svg.itertext()) for name in shown[1:])
    awkward.to_csv(tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["system"] for row in rows] == [name.replace("=", "'=") for name in shown]
    assert rows[1]["mean"] == "-0.5"
    assert awkward.to_frame()["system"].tolist() == AWKWARD


def test_systems_can_be_any_object_or_unsampled(capsys):
    odd = result([{"desks": 2}, np.array([1, 2]), len])
    unsampled = SystemSummary("new", 0, np.nan, (-np.inf, np.inf), standing="contender")
    odd = replace(odd, systems=(*odd.systems, unsampled))
    assert odd.to_frame()["standing"].tolist()[:3] == ["selected", "contender", "ruled out"]
    assert "desks=2" in str(odd)
    assert list(odd.figures()) == ["intervals", "samples"]
    print_json(odd)
    assert json.loads(capsys.readouterr().out)["systems"][3]["interval"] == [None, None]


def test_a_thousand_systems_stay_readable(tmp_path):
    many = result([f"design {at}" for at in range(1051)])
    assert len(str(many).splitlines()) < 35
    assert "1,041 more" in str(many)
    many.to_html(path := tmp_path / "page.html")
    assert "design 1050" in path.read_text(encoding="utf-8")
    assert path.stat().st_size < 2_000_000


def test_tables_fit_eighty_columns_with_whole_figures():
    wide = comparison(score("x" * 70, 0.9512, 123456.7), score("se-iu-pairwise", 0.9, 10), tolerance=0.1)
    assert max(map(len, str(wide).splitlines())) <= 80
    assert str(wide).count("0.9512 ± 0.0020") == 2
    assert "123,456.7 ± 1.5" in str(wide)
    assert with_error(1e9 + 0.1234, 0.011) == "1,000,000,000.123 ± 0.011"


def test_the_verdict_passes_over_agents_that_fell_short():
    text = words(comparison(score("cheat", 0.8, 50), score("fair", 0.951, 100), score("slow", 0.99, 900)))
    assert text.startswith("Fewest samples at 95%: fair")
    assert "cheat fell short" in text
    assert words(comparison(score("a", 0.95, 100), score("b", 0.95, 101))).startswith("Too close")
    assert words(comparison(score("a", 0.8, 99), score("b", 0.9, 99), confidence=None)).startswith(
        "Most accurate: b"
    )


def test_samples_at_equal_accuracy_follow_the_efficient_points():
    cheap, dear = score("kn", 0.9, 100, delta=3), score("kn", 0.99, 1000, delta=1)
    points = [cheap, score("kn", 0.89, 200), score("kn", 0.91, 900), dear]
    assert efficient(points) == [cheap, dear]
    traced = comparison(dear, frontier=points)
    assert traced.samples_at(0.95)["kn"] == pytest.approx(200)  # samples are 10 / error along this line
    assert traced.samples_at(0.995) == traced.samples_at(0.5) == {"kn": None}
    assert re.search(r"kn +100 +200 +500 +1,000", str(traced))
    line = traced.figures()["frontier"].axes[0].lines[0]
    assert line.get_xydata().tolist() == [[100, 0.9], [1000, 0.99]]


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ([], "Achieved PCS against samples"),
        (["--budget", "200"], "PCS at this budget"),
        (["--budget", "200", "--frontier"], "PCS against budget"),
    ],
)
def test_compare_writes_its_files(tmp_path, capsys, options, title):
    files = ["--report", str(tmp_path / "page.html"), "--csv", str(tmp_path / "rows.csv")]
    assert main(["compare", "--agents", "equal,ocba", "--runs", "50", "--json", *files, *options]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert title in (tmp_path / "page.html").read_text(encoding="utf-8")
    with (tmp_path / "rows.csv").open(newline="") as file:
        written = [float(row["pcs"]) for row in csv.DictReader(file)]
    assert written == [each["pcs"] for each in printed["results"] + printed["frontier"]]


@pytest.mark.parametrize(
    ("name", "message"), [("", "folder"), ("a/b.html", "no folder"), ("model.py", ".html")]
)
def test_bad_report_paths_are_refused(tmp_path, name, message):
    with pytest.raises(rsenv.UsageError, match=message):
        check_report_path(tmp_path / name)


def test_a_page_of_sections(tmp_path):
    write_page(
        "<T>", "Lead", [Section("S", "a < b", Table(["name", "n"], [["<i>", "1"]]))], tmp_path / "p.html"
    )
    page = Page((tmp_path / "p.html").read_text(encoding="utf-8"))
    assert all(text in page.text for text in ("<T>", "Lead", "a < b", "<i>"))


def test_list_shows_everything_shipped(capsys):
    assert main(["list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert [each["name"] for each in listed["agents"]] == list(AGENTS)
    assert listed["problems"][0]["settings"]["systems"] == 5
    assert main(["list"]) == 0
    text = capsys.readouterr().out
    assert all(name in text for name in (*PROBLEMS, *AGENTS, "certified", "prior_variance=0.1"))
    assert max(map(len, text.splitlines())) <= 80


def test_compare_on_a_cluster_gives_the_local_answer(capsys):
    distributed = pytest.importorskip("distributed")
    command = ["compare", "--agents", "equal", "--budget", "60", "--runs", "50", "--json"]
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert main([*command, "--cluster", cluster.scheduler_address]) == main(command) == 0
        assert cluster.scheduler.n_tasks > 0
    there, here = (json.loads(line)["results"][0] for line in capsys.readouterr().out.splitlines())
    assert there | {"seconds": 0} == here | {"seconds": 0}
