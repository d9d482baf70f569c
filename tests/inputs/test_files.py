import gzip
import os
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook, load_workbook

from pp_resilience.errors import InputError, ResilienceWarning
from pp_resilience.inputs import atomic_path, check_limit, limits, read_table, read_text, write_table
from pp_resilience.inputs.writing import excel_cells

TEXT = "line,hours\nZürich–海口,2\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.csv"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_and_line_ends(path, encoding, newline):
    data = TEXT.replace("\n", newline).encode(encoding)
    for content in (data, gzip.compress(data)):
        path.write_bytes(content)
        assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Zürich–Köln,Straße 1,20 °C,5 €"),
        ("cp1252", "Besançon,Orléans,Málaga,São João,Malmö"),
        ("gbk", "线路,海口一线,220kV东方线,三亚"),
        ("gbk", "儋州,琼海线"),
        ("cp1250", "Łódź,Gdańsk,Płock"),
        ("cp1251", "Москва,Тверь 220 кВ"),
        ("cp932", "東京線,おおさか"),
        ("cp950", "台北線,高雄"),
    ],
)
def test_code_pages(path, encoding, text):
    path.write_bytes(text.encode(encoding))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResilienceWarning)
        assert read_text(path) == text


def test_doubtful_code_page_is_named_and_can_be_given(path):
    path.write_bytes("Plzeň".encode("cp1250"))
    with pytest.warns(ResilienceWarning, match=r"read as cp1252.*cp1250 \('Plzeň'\).*encoding="):
        read_text(path)
    assert read_text(path, encoding="cp1250") == "Plzeň"
    with pytest.raises(InputError, match="line 1 is not valid utf-8"):
        read_text(path, encoding="utf-8")
    with pytest.raises(InputError, match="not an encoding"):
        read_text(path, encoding="windows")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (np.arange(99, dtype="<i2").tobytes(), "not a text file"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut short"),
        (TEXT.encode("utf-16")[:-1], "line 2.*cut short"),
        ("Zürich\nKöln\n海口".encode()[:-1], "line 3.*cut short"),
        *((pickle.dumps({"a": [1]}, protocol), "is a pickle") for protocol in range(6)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_content(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_unreadable_paths(tmp_path):
    (tmp_path / "net.p").write_text("x")
    for name, message in {"gone": "does not exist", "": "is a folder", "net.p": "is a pickle"}.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)


def test_size_limit_holds_for_packed_files_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    data = b"1\n" * 501
    (tmp_path / "plain").write_bytes(data)
    (tmp_path / "gzipped").write_bytes(gzip.compress(data))
    with zipfile.ZipFile(tmp_path / "zipped", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", data)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit is 1,000"):
            read_table(path, what="loads")


def test_limit_is_inclusive():
    check_limit("hours", 5, 5)
    with pytest.raises(InputError, match="Too many hours: 6"):
        check_limit("hours", 6, 5)


def test_interrupted_write_leaves_the_earlier_file(path):
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_written_file_has_usual_permissions_and_keeps_given_ones(path, tmp_path):
    (tmp_path / "usual").touch()
    for mode in ((tmp_path / "usual").stat().st_mode, 0o100640):
        with atomic_path(path) as draft:
            assert (draft.parent, draft.suffix) == (path.parent, ".csv")
            draft.write_text("new")
        assert path.stat().st_mode == mode
        os.chmod(path, 0o640)


def test_unwritable_targets(path, tmp_path):
    path.touch()
    for target, message in {tmp_path: "is a folder", path / "out.csv": "cannot be written"}.items():
        with pytest.raises(InputError, match=message), atomic_path(target):
            pass


NAMES = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=quoted", "#N/A", "海口, 'a'"]
NAMED = pd.DataFrame({"=name": NAMES, "mw": -1.5}, index=pd.Index(NAMES, name="line"))


def test_csv_holds_no_formula(path):
    write_table(NAMED, path)
    written = pd.read_csv(path, keep_default_na=False)
    assert not any(cell[0] in "=+-@" for cell in [*written, *written["line"], *written["'=name"]])
    assert written["mw"].tolist() == [-1.5] * len(NAMES)
    assert read_table(path, what="names")["=name"].tolist() == NAMES


def test_excel_holds_no_formula(tmp_path):
    frame = NAMED.assign(time=pd.Timestamp("2024-01-01 08:00+08:00"), ok=True, gap=np.nan, limit=np.inf)
    book = Workbook(write_only=True)
    page = book.create_sheet()
    for values in frame.assign(odd=[("a\x07",)] * len(frame)).itertuples(name=None):
        page.append(list(excel_cells(page, values)))
    book.save(tmp_path / "out.xlsx")
    rows = load_workbook(tmp_path / "out.xlsx").active.rows
    for name, row in zip(NAMES, rows, strict=True):
        assert [cell.data_type for cell in row[:3]] == ["s", "s", "n"]
        assert [cell.value for cell in row[:7]] == [name, name, -1.5, pd.Timestamp("2024"), True, None, "inf"]
