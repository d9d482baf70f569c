from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from pp_resilience.errors import InputError, ResilienceWarning
from pp_resilience.inputs import number_column, read_table, resolve_labels, time_column

pytestmark = pytest.mark.filterwarnings("error")

NET = {"line": pd.DataFrame({"name": ["North", "海口 1", "Twin", "Twin", None]}, index=[10, 20, 30, 40, 50])}
JOBS = [[10, 2, 1.5], [20, 4, 1234.5], [50, 1, 0]]


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "jobs.csv").write_bytes(text.encode(encoding))
        return tmp_path / "jobs.csv"

    return write


def workbook(path, **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def read_jobs(source, **options):
    table = read_table(
        source,
        what="jobs",
        required=["line", "hours"],
        optional=["cost_per_hour"],
        aliases={"duration": "hours"},
        **options,
    )
    columns = (
        resolve_labels(NET, "line", table["line"], what="jobs"),
        number_column(table, "hours", minimum=1, maximum=99, integer=True),
        number_column(table, "cost_per_hour", default=0),
    )
    return [list(row) for row in zip(*columns, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        "line,hours,cost_per_hour\n10,2,1.5\n20,4,1234.5\n50,1,\nTotal,7,1236\n",
        "Line;HOURS;Cost per hour\n10;2;1,5\n20;4;1.234,5\n50;1;",
        "line\tDuration\tCostPerHour\nnorth\t2.0\t1,5\n海口  1\t4\t1\u202f234,5\n50.0\t1\tN/A\n",
        "sep=|\nline|hours|cost_per_hour\n10|2|1.5\n20|4|1234.5\n50|1\n",
        'line , hours , cost_per_hour \n "North" , 2 , $1.50\n20,4, "1,234.5"\n50,1,-\n',
        "Plan, 1;2\n\n,,,\n,line,hours,,cost_per_hour,\n,10,2,,1.5,\n,,,,,\n,20,4,,1234.5,\n,50,1,,,\n",
        "hours\nline,hours,cost_per_hour,Line\n10,2,1.5,10\n# later\n20,4,1234.5,20\n50,1,,50\n",
        ',hours,note,line,cost_per_hour\n0,2,"two\nlines",10,15e-1\n1,4,,20,1234.5\n2,1,,50,\n',
        "line  hours  cost_per_hour\n10    2      1.5\n20    4      1234.5\n50    1      0\n",
    ],
)
def test_csv_spellings(file, text):
    assert read_jobs(file(text)) == JOBS


def test_excel_sheet_is_found_below_a_title(tmp_path):
    rows = [["Plan"], [], [None, " Line", "Hours", "cost per hour"], [None, "North", 2, 1.5, None, "note"]]
    rows += [[], [None, 20, 4.0, "1234,5"], [None, "50", 1]]
    assert read_jobs(workbook(tmp_path / "a.xlsx", about=[["Read me"]], plan=rows)) == JOBS


def test_choice_of_sheet(tmp_path):
    first, second = ([["line", "hours"], [line, 1]] for line in (10, 20))
    path = workbook(tmp_path / "a.xlsx", a=first, b=second)
    with pytest.warns(ResilienceWarning, match="sheet="):
        assert read_jobs(path) == [[10, 1, 0]]
    assert read_jobs(path, sheet="B") == [[20, 1, 0]]
    with pytest.raises(InputError, match="no sheet 'c'"):
        read_jobs(path, sheet="c")
    assert read_jobs(workbook(path, a=first, Jobs=second)) == [[20, 1, 0]]
    with pytest.raises(InputError, match=r"sheet 'a'\), row 3, column 'hours'"):
        read_jobs(workbook(path, a=[*first, [10, "#DIV/0!"]]))
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        read_jobs(path)


def test_tables_in_memory_are_left_unchanged():
    frame = pd.DataFrame(JOBS, columns=["Line ", "hours", "cost_per_hour"], index=["a", "b", "c"])
    frame["Line "] = [" North", 20.0, np.int64(50)]
    before = frame.copy()
    for source in (frame, frame.set_index("Line "), frame.to_dict("records"), frame.to_dict("list")):
        assert read_jobs(source) == JOBS
    table = read_table(frame, what="jobs")
    table.iloc[0, 1] = 9
    pd.testing.assert_frame_equal(frame, before)
    assert not frame.attrs
    with pytest.raises(InputError, match="jobs, row b, column 'hours': the cell is empty"):
        read_jobs(frame.assign(hours=[1, np.nan, 1]))
    assert read_jobs([], allow_empty=True) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("line,time\n10,2\n", r"line 1 has no column 'hours'. It has \['line', 'time'\]"),
        ("10,2\n20,4\n", "no column 'line' and no column 'hours'"),
        ("line,hours\n", "has no rows"),
        (",,\n,,\n", "is empty"),
        ("line,hours,Hours\n10,2,3\n", "'hours' twice"),
        ("line,hours\n10,2\n20\n30,1\n", "line 3 has only 1"),
        ("line,hours,cost_per_hour\n10,2,1\n20,4", "line 3 has only 2.*cut short"),
        ("line,hours,cost_per_hour\n10,2,1,5\n", "line 2 has 4 cells"),
        ('line,hours\n"North,2\n20,4\n', "line 2: a quotation mark is never closed"),
        (
            "Title\n\nline,hours\n10,2\n\n20,two\n",
            r"jobs.csv\), line 6, column 'hours': 'two' is not a number",
        ),
        ("line,hours\n10,NaN\n", "empty or NaN"),
        ("line,hours\n10,inf\n", "not finite"),
        ("line,hours\n10,1.5\n", "1.5 is not a whole number"),
        ("line,hours\n10,0\n", "least allowed is 1"),
        ("line,hours\n10,100\n", "most allowed is 99"),
        ("line,hours\nNorht,1\n", r"line 2, column 'line'.*Did you mean 10 \(named 'North'\)"),
        ("line,hours\n11,1\n", "no line with index label 11"),
        ("line,hours\n10.5,1\n", "no line '10.5'"),
        ("line,hours\nTwin,1\n", r"more than one line.*\[30, 40\]"),
        ("line,hours\n,1\n", "no line is given"),
        ("line;hours;cost_per_hour\n10;1;1.234\n", "could be 1.234 or 1234.*decimal="),
        ('line,hours,after,cost_per_hour\n10,1,"1,2",1.234\n', "could be 1.234 or 1234"),
        ('line,hours,cost_per_hour\n10,1,"1,234"\n', "could be 1234 or 1.234"),
    ],
)
def test_faults_are_located(file, text, message):
    with pytest.raises(InputError, match=message):
        read_jobs(file(text))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a,b\n1.234,1\n", {}, 1.234),
        ("a;b\n1.234;1\n2,5;1\n", {}, 1234),
        ("a;b\n1.234;1\n2.5;1\n", {}, 1.234),
        ("a;b\n1,234;0,5\n", {}, 1.234),
        ("a;b\n1,234;0.5\n0,5;1\n", {}, 1.234),
        ("a;b\n1.234;0.5\n0,5;1.5\n", {}, 1234),
        ("a;b\n0.234;1\n", {}, 0.234),
        ("a;b\n1.234;1\n", {"decimal": ","}, 1234),
        ("a;b\n1,234;1\n", {"decimal": ","}, 1.234),
        ("a\n0,8\n1\n", {}, 0.8),
        ("Load factors\na\n0,8\n0,9\n1,1\n", {}, 0.8),
        ("a,b\n−1’234.5,1\n", {}, -1234.5),
        ("a,b\n80 %,1\n", {}, 0.8),
    ],
)
def test_decimal_marks(file, text, options, expected):
    assert number_column(read_table(file(text), what="loads", **options), "a")[0] == expected


def test_misspelled_optional_column_is_noticed(file):
    with pytest.warns(ResilienceWarning, match="'cost_per_hours' is not used"):
        read_jobs(file("line,hours,cost_per_hours\n10,1,5\n"))


def test_code_page_doubt_is_raised_only_where_it_matters(file):
    path = file("line,hours,note\n10,1,Plzeň\n", "cp1250")
    assert read_jobs(path, keep_others=False) == [[10, 1, 0]]
    with pytest.warns(ResilienceWarning), pytest.raises(InputError, match="no line.*cp1250"):
        read_jobs(file("line,hours\nPlzeň,1\n", "cp1250"))


def test_places_survive_selection_and_a_second_reading(file):
    table = read_table(file("line,hours\n10,x\n\n20,1\n20,y\n"), what="jobs")
    with pytest.raises(InputError, match="line 5, column 'hours'"):
        read_jobs(table[table["line"] == "20"])


def test_wide_tables(file):
    table = read_table(file("Loads, in MW\n\n;7;Mill Road;\n0;1,5;2;\n1;2,5;3;\n"), what="loads")
    assert list(table) == ["index", "7", "Mill Road"]
    assert number_column(table, "7").tolist() == [1.5, 2.5]
    faults = {"0.8\n0.9\n": "where the header should be", "a,b\n1,2\n3\n4,5\n": "line 3 has only 1"}
    faults |= {"a,,b\n1,2,3\n": "no header", "a,b\n1,2,3\n4,5,6\n": "line 2 has 3 cells"}
    for text, message in faults.items():
        with pytest.raises(InputError, match=message):
            read_table(file(text), what="loads")


def test_single_column_loses_no_hour_silently(file):
    for first in ("n/a", "#DIV/0!", "about 0.8"):
        with pytest.raises(InputError, match="line 2, column 'scale'"):
            number_column(read_table(file(f"scale\n{first}\n0.9\n1\n"), what="loads"), "scale")
    with pytest.warns(ResilienceWarning, match="line 3 is empty"):
        read_table(file("scale\n0.8\n\n1\n"), what="loads")


def test_numbers_as_names():
    def net(names):
        return {"line": pd.DataFrame({"name": names})}

    assert resolve_labels(net(["701", "702"]), "line", ["702", 701, 0], what="jobs") == [1, 0, 0]
    assert resolve_labels(net(["a", "A"]), "line", "A", what="jobs") == [1]
    # Names that count from 1 must not let a list of them pass as labels.
    for value in ("2", 2, True):
        with pytest.raises(InputError, match="index label"):
            resolve_labels(net(["1", "2"]), "line", [value], what="jobs")


def times(*cells, **options):
    return time_column(pd.DataFrame({"time": cells}), "time", **options).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-02-13 06:00", "2024-02-13T06:00:00Z", "2024-02-13 14:00+08:00", "2024-02-13 14:00 UTC+8"),
        *("2024/2/13 6:00", "13.02.2024 06:00", "13/02/24 06:00", "2/13/2024 6:00 AM", "13 Feb 2024 06:00"),
        *("Feb 13, 2024 6am", "2024年2月13日 6时", "2024021306", 202402130600, 45335.25, "45335,25"),
        *(datetime(2024, 2, 13, 6), pd.Timestamp("2024-02-13 07:00", tz="Europe/Berlin")),
    ],
    ids=str,
)
def test_time_spellings(cell):
    expected = pd.Timestamp("2024-02-13 06:00Z")
    assert times(cell) == [expected]
    assert times(cell, "2024-02-13 06:00") == [expected, expected]


def test_order_of_day_and_month():
    assert times("01/02/2024", "13/02/2024")[0].month == times("01/02/2024", day_first=True)[0].month == 2
    assert times("01/02/2024", "01/13/2024")[0].month == times("01/02/2024", day_first=False)[0].month == 1
    assert times(None, allow_empty=True) == [pd.NaT]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024"], "day or the month first"),
        (["13/02/2024", "02/14/2024"], "row 1.*not a date"),
        (["2024-13-02"], "not a date"),
        (["2024-02-30"], "not a date"),
        (["06:00"], "not a date"),
        ([6], "not a date"),
        (["2024-02-13 06:00 CST"], "time zone 'CST'"),
        ([None], "empty"),
    ],
)
def test_faulty_times(cells, message):
    with pytest.raises(InputError, match=message):
        times(*cells)


def test_labels_as_numpy_writes_them():
    net = {"line": pd.DataFrame(index=[0, 1, 12])}
    assert resolve_labels(net, "line", ["0E+00", "1.200000000000000000e+01"], what="costs") == [0, 12]
    with pytest.raises(InputError, match="no line"):
        resolve_labels(net, "line", ["1.2e+00"], what="costs")


def test_an_unused_column_is_named_once():
    with pytest.warns(ResilienceWarning, match="'wind' is not used") as seen:
        read_table({"wind": [30]}, what="curve", optional=["wind_m_per_s", "wind_kt"])
    assert len(seen) == 1
