import copy
import gzip
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from pp_resilience.errors import InputError
from pp_resilience.inputs import read_net

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def net():
    return read_net(SAMPLES / "pandapower_2.json")


def assert_is_the_sample(net):
    """The samples were saved, and these flows computed, by pandapower 2.14."""
    assert net.bus.name.tolist() == ["Zürich", "海口", "South", "Town"]
    assert json.loads(net.bus.geo[5])["coordinates"] == [110.4, 20.3]
    assert json.loads(net.line.geo[10])["coordinates"] == [[110.1, 20.1], [110.2, 20.3], [110.4, 20.3]]
    assert json.loads(net.line.geo[20])["coordinates"] == [[110.4, 20.3], [110.2, 19.7]]
    assert pd.isna(net.line.geo[30])
    assert net.pwl_cost.points[0] == [[0, 20, 10], [20, 50, 30]]
    pp.runpp(net, numba=False)
    assert net.res_line.p_from_mw.tolist() == pytest.approx([-4.75216345, 25.24667165, 35.05688244])
    assert net.res_bus.vm_pu[9] == pytest.approx(0.942958976)


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_files_of_pandapower_2(suffix, tmp_path):
    net = read_net(SAMPLES / f"pandapower_2.{suffix}")
    assert_is_the_sample(net)
    pp.to_json(net, str(tmp_path / "again.json"))
    assert_is_the_sample(read_net(tmp_path / "again.json"))


def test_excel_of_this_pandapower(net, tmp_path):
    with pd.ExcelWriter(tmp_path / "net.xlsx", engine="openpyxl") as writer:  # to_excel needs xlsxwriter
        for name, sheet in to_dict_of_dfs(copy.deepcopy(net), include_empty_tables=False).items():
            sheet.to_excel(writer, sheet_name=name)
    assert_is_the_sample(read_net(tmp_path / "net.xlsx"))


def test_json_in_utf16_and_gzipped(net, tmp_path):
    (tmp_path / "net.JSON.gz").write_bytes(gzip.compress(pp.to_json(net).encode("utf-16")))
    assert_is_the_sample(read_net(tmp_path / "net.JSON.gz"))


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_truncated_file(suffix, tmp_path):
    data = (SAMPLES / f"pandapower_2.{suffix}").read_bytes()
    (tmp_path / f"net.{suffix}").write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="cut short"):
        read_net(tmp_path / f"net.{suffix}")


@pytest.mark.parametrize("protocol", range(6))
def test_pickled_net_is_refused_under_any_name(net, protocol, tmp_path):
    (tmp_path / "net.json").write_bytes(pickle.dumps(dict(net), protocol))
    with pytest.raises(InputError, match="is a pickle"):
        read_net(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "FeatureCollection"}', "not a pandapower net"),
        ("line,hours\n1,2\n", "does not hold a net"),
        ('{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {}}', "without buses"),
        ('{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": 1}', "cannot be loaded"),
    ],
)
def test_other_content(text, message, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_net(tmp_path / "net.json")


def test_workbook_that_is_no_net(tmp_path):
    pd.DataFrame({"line": [1]}).to_excel(tmp_path / "jobs.xlsx")
    with pytest.raises(InputError, match="lacks the sheets"):
        read_net(tmp_path / "jobs.xlsx")


def test_readers_import_without_pandapower():
    code = "import sys, pp_resilience.inputs; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
