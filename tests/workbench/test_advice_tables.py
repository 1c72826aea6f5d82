"""Tables as people save them give the values of the clean one, or a message that names the cause."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rsenv import UsageError
from rsenv.workbench.tables import sheets, table
from rsenv.workbench.tables.cells import to_number
from rsenv.workbench.tables.table import read_table

A = [10.5, 11.25, 9.75, 10.1, 12.3, 10.9, 11.4]
B = [8.5, 9.25, 7.75, 9.1, 8.3, 9.9, 8.6]
CLEAN = {"Café": A, "B": B}
UNNAMED = {"1": A, "2": B}


def rows(form):
    return "".join(
        form.format(n=n + 1, a=a, b=b, i=n) + "\n" for n, (a, b) in enumerate(zip(A, B, strict=True))
    )


WIDE = "Café,B\n" + rows("{a},{b}")
COUNTED = "rep,Café,B\n" + rows("{n},{a},{b}")
LONG = "system,value\n" + rows("Café,{a}\nB,{b}")


def outputs(found):
    return {name: found.value[found.system == at].tolist() for at, name in enumerate(found.names)}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


SAME = {
    **{
        name: WIDE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": WIDE.replace(",", "\t"),
    "spaces": WIDE.replace(",", "   "),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "Café,B\n" + rows('"{a}";"{b}"').replace(".", ",").replace(";", ","),
    "sep line": "sep=;\n" + WIDE.replace(",", ";"),
    "carriage returns": WIDE.replace("\n", "\r"),
    "title": "Ward study, 2024\n\n" + WIDE,
    "settings above": "Ward study\nSeed,42\n\n" + WIDE,
    "units": "Café,B\nmin,min\n" + rows("{a},{b}"),
    "blank rows": WIDE.replace("\n", "\n,\n\n"),
    "margins": ",Café,B,\n" + rows(",{a},{b},"),
    "savetxt": "# Café B\n" + rows("{a:.18e} {b:.18e}"),
    "header twice": WIDE.replace("10.1,", "Café,B\n10.1,"),
    "counter": COUNTED,
    "counter in another language": "Lauf,Café,B\n" + rows("{n},{a},{b}"),
    "counter last": "Café,B,k\n" + rows("{a},{b},{n}"),
    "counter with gaps": "Lauf,Café,B\n" + rows("{n}0,{a},{b}"),
    "seeds": "Random seed,Café,B\n" + rows("{b:.0f}71,{a},{b}"),
    "pandas index": ",Café,B\n" + rows("{i},{a},{b}"),
    "R row names": "Café,B\n" + rows("{n},{a},{b}"),
    "labelled rows": ",Café,B\n" + rows("Run {n},{a},{b}"),
    "dates": "when,Café,B\n" + rows("2024-01-0{n},{a},{b}"),
    "labelled summary": COUNTED + "Mean,10.9,8.8\nStd dev,0.8,0.7\n",
    "unlabelled means": WIDE + f"{np.mean(A)},{np.mean(B)}\n0.8,0.7\n",
    "footer": WIDE + "Exported on Monday\n",
    "long": LONG,
    "long, summary": LONG + "Mean,9.8\n",
    "long, title": "Ward study, draft\n" + LONG,
    "long, no header": rows("Café,{a}\nB,{b}"),
    "long, counted": "k,wait,who\n" + rows("{n},{a},Café\n{n},{b},B"),
    "long, unseen differences": LONG.replace("Café,10.1", "Cafe\u0301\u00a0,10.1"),
    "row for each system": f"Café,{str(A)[1:-1]}\nB,{str(B)[1:-1]}\n",
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_clean_values(read, form):
    assert outputs(read(SAME[form])) == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        rows("{a},{b}"),
        rows("{n},{a},{b}"),
        "Results\n" + rows("{a},{b}"),
        "1,2\n" + rows("{a},{b}"),
        "rep,1,2\n" + rows("{n},{a},{b}"),
        "scenario,wait\n" + rows("1,{a}\n2,{b}"),
    ],
)
def test_systems_without_names_or_with_numbers(read, content):
    if content.startswith("1,2\n"):  # seven short rows cannot show that whole numbers are no outputs
        with pytest.raises(UsageError, match="--header or --no-header"):
            read(content)
        assert outputs(read(content, header=True)) == UNNAMED
    else:
        assert outputs(read(content)) == UNNAMED


def test_whole_numbers_over_fractions_are_names_and_noted(read):
    found = read("10,20,35\n" + rows("{a},{b},{a}"))
    assert found.names == ["10", "20", "35"]
    assert "--no-header" in found.notes[0]


@pytest.mark.parametrize(("name", "encoding"), [("Очередь в кассу", "cp1251"), ("受付の計画案", "cp932")])
def test_code_pages_are_guessed_and_noted(read, name, encoding):
    content = WIDE.replace("Café", name).encode(encoding)
    assert read(content).names == [name, "B"]
    assert encoding in read(content).notes[0]
    assert not read(content, encoding=encoding).notes


def test_gaps_are_noted_but_short_columns_are_not(read):
    found = read("A,B,C\n1.5,2.5,3.5\n1.6,,3.1\n1.7,2.2,NA\n1.8\n")
    assert outputs(found) == {"A": [1.5, 1.6, 1.7, 1.8], "B": [2.5, 2.2], "C": [3.5, 3.1]}
    assert "2 empty cells: row 3, column 'B'; row 4, column 'C'" in found.notes[0]


def test_a_name_that_occurs_once_is_noted(read):
    assert "misspelt: Cafe." in read(LONG.replace("Café,10.1", "Cafe,10.1")).notes[-1]


def test_rows_pasted_twice_are_noted(read):
    assert "7 repeated rows" in read(WIDE + rows("{a},{b}")).notes[0]


def test_whole_number_outputs_are_not_taken_for_counters_or_labels(read):
    rng = np.random.default_rng(0)
    for chance in np.linspace(0.05, 0.9, 60):
        values = rng.binomial(rng.choice([1, 5]), chance, (12, 3))
        text = "A,B,C\n" + "\n".join(",".join(map(str, row)) for row in values)
        assert outputs(read(text)) == dict(zip("ABC", values.T.tolist(), strict=True))


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1 234,5 €", ",", 1234.5),
        ("-$3", ".", -3),
        ("(3.5)", ".", -3.5),
        ("−,5", ",", -0.5),
        ("12.5%", ".", 0.125),
        ("1,5E-3", ",", 0.0015),
        ("TRUE", ".", 1),
        ("1,5", ".", None),
        ("1_000", ".", None),
        ("inf", ".", None),
    ],
)
def test_spellings_of_numbers(cell, mark, value):
    assert to_number(cell, mark) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("system,value\n" + rows(",{a}"), "column 'system' is empty"),
        ("Mean,1,2\n", "no rows of values"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 torn", "damaged"),
        ("Lauf,A,B\n1,91,85\n2,99,88\n3,94,80\n", "head it 'replication'"),
        ("0.1,0.25\n" + rows("{a},{b}") + rows("{a}1,{b}1"), "--header or --no-header"),
        (WIDE + "Total cost\n" + WIDE.replace(".", "0."), "row 9, column 'Café' holds 'Total cost'"),
        ("A\n1.5\n2.5\n", "two systems"),
        ("2\n7\n", "two systems"),
        (WIDE.replace("9.75", "#DIV/0!"), "row 4, column 'Café' holds '#DIV/0!'"),
        (WIDE.replace("10.5", "inf"), "row 2, column 'Café' holds 'inf'"),
        (LONG.replace("10.5", "oops"), "row 2, column 'value' holds 'oops'"),
        (WIDE.replace("9.75", "1e200"), "not under"),
        (rows("{a},{b}").replace("10.5", "oops"), "--header or --no-header"),
        (WIDE.replace("Café", "B"), "2 columns are named 'B'"),
        (WIDE.replace(".", ","), "has no name"),
        ("A;B\n1.5;2,5\n1.5;2,5\n", "mixes decimal points"),
        ("A;B\n1.234;987\n1.301;955\n", "--decimal"),
        ('A,B\n"1,234","2,345"\n"1,301","2,222"\n', "--decimal"),
        ("A B\n1.5 2.5\n1.6 2.6\n    2.7\n", "separated by spaces"),
        ("servers,wait\n" + rows("3,{a}\n4,{b}"), "--system-column servers"),
        ("system,wait,cost\n" + rows("A,{a},{b}\nB,{b},{a}"), "--value-columns"),
        ("system,shift,wait\n" + rows("A,day,{a}\nA,night,{b}\nB,day,{b}"), "--system-column"),
        ("system,wait,cost\nA,1.5,2.5\nB,1.7,2.1\n", "every replication"),
        (LONG.replace("B,9.1", ",9.1"), "row 9 has a value but no system"),
    ],
)
def test_unclear_tables_name_the_cause(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    assert outputs(read("A;B\n1.234;987\n1.301;955\n", decimal=",")) == {"A": [1234, 1301], "B": [987, 955]}
    levels = "servers,wait\n" + rows("3,{a}\n4,{b}")
    assert outputs(read(levels, system_column="servers")) == {"3": A, "4": B}
    assert read(levels, value_columns=["servers", 2]).names == ["servers", "wait"]
    assert outputs(read("system,wait,cost\n" + rows("Café,0,{a}\nB,0,{b}"), value_columns="cost")) == CLEAN
    with pytest.raises(UsageError, match="Did you mean 'servers'"):
        read(levels, system_column="server")


def test_long_tables_pair_by_replication_number(read):
    found = read("system,rep,value\nA,1,1.5\nA,2,2.5\nB,2,20.5\nB,1,10.5\n")
    assert found.value[np.lexsort((found.system, found.pairing))].tolist() == [1.5, 10.5, 2.5, 20.5]
    with pytest.raises(UsageError, match="'A' has a replication number twice"):
        read("system,rep,value\nA,1,1.5\nA,1,2.5\nB,2,20.5\nB,1,10.5\n")


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["About this study"])
    for title in ("runs", "old"):
        tab = book.create_sheet(title)
        for row in (["Ward study"], [], list(CLEAN), *zip(A, B, strict=True)):
            tab.append(row)
        book.save(path)
        if title == "runs":
            assert outputs(read_table(path)) == CLEAN
    with pytest.raises(UsageError, match="'runs', 'old' all hold numbers"):
        read_table(path)
    assert outputs(read_table(path, sheet="old")) == CLEAN
    tab["A5"] = "=1+2"
    book.save(path)
    with pytest.raises(UsageError, match="row 5, column 1 holds a formula"):
        read_table(path, sheet="old")


def test_tables_in_memory():
    frame = pd.DataFrame(CLEAN)
    assert outputs(read_table(frame)) == outputs(read_table(frame.melt())) == CLEAN
    assert outputs(read_table(frame.to_numpy())) == UNNAMED
    assert outputs(read_table({(2, 3): A, 7: B[:3]})) == {(2, 3): A, 7: B[:3]}
    assert outputs(read_table({"mean": [1, 2, 3, 4, 5, 6, 7], "run": B})) == {
        "mean": [1, 2, 3, 4, 5, 6, 7],
        "run": B,
    }
    with pytest.raises(UsageError, match="a table is a path"):
        read_table(5)


def test_limits_refuse_before_reading(tmp_path, read):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MOST_BYTES + 1)
    with pytest.raises(UsageError, match="100 MB"):
        read_table(path)
    with pytest.raises(UsageError, match="100,000 systems"):
        read(("1.5," * (table.MOST_SYSTEMS + 2) + "\n") * 2)
    with pytest.raises(UsageError, match="5,000,000 cells"):
        read("1,2\n" * (sheets.MOST_CELLS + 1))


def test_a_workbook_is_limited_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * (10**6 + 1))
    with pytest.raises(UsageError, match="unpacks to more than 1 MB"):
        read_table(path)
