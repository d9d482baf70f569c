"""Files saved by earlier releases, which every later one must open whole. They are never made again."""

import json
from pathlib import Path

import pandapower as pp
import pytest

import pp_resilience as ppr

FOLDERS = sorted(Path(__file__).with_name("samples").iterdir())
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.ppr"))]


@pytest.fixture(scope="module")
def nets():
    return {folder: ppr.read_net(folder / "net.json") for folder in FOLDERS}


def test_there_is_a_sample_of_each_kind():
    saved = {type(ppr.load(path)).__name__ for path in FILES}
    assert {"ProtectionPlan", "CommitmentPlan", "FragilityFit", "AcRepair", "Worth"} <= saved
    kinds = {"Exposure", "Assessment", "Dispatch", "HardeningPlan", "MaintenancePlan", "StormMaintenancePlan"}
    assert kinds | {"ExpansionPlan", "SecureDispatch", "AcCheck"} <= saved


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_opens_whole(path, nets):
    result, net = ppr.load(path), nets[path.parent]
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert type(result).__name__ == expected["kind"]
    assert {name: getattr(result, name) for name in expected["figures"]} == pytest.approx(expected["figures"])
    for name, (rows, columns) in expected["tables"].items():
        assert len(result.tables()[name]) == rows and result.tables()[name].shape[1] >= columns
    assert result.summary() and 'class="headline"' in result._repr_html_()
    if "objective" in expected["figures"]:
        assert ppr.check_rules(net, result).empty
        applied = result.apply(net)
        pp.rundcpp(applied)
        assert applied.res_line.p_from_mw.tolist() == pytest.approx(expected["flow_mw"], abs=1e-6)
