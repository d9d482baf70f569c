import openpyxl
import pandas as pd
import pytest

import pp_resilience as ppr


@pytest.fixture
def sheets(tmp_path):
    def sheets(net, *results, **options):
        ppr.write_workbook(tmp_path / "tables.xlsx", net, *results, **options)
        return pd.read_excel(tmp_path / "tables.xlsx", sheet_name=None)

    return sheets


def test_the_investments_are_whole_with_names_labels_and_numbers(samples, sheets):
    net, plan = samples.net, samples.protection
    book = sheets(net, samples.exposure, plan, currency="EUR")
    assert list(book)[:3] == ["Summary", "Investments", "Alternatives"]
    lines = book["Investments"].set_index("Line")
    assert lines.index.tolist() == plan.investments.index.tolist() != []
    assert lines["Cost (EUR)"].tolist() == pytest.approx(plan.investments.cost.tolist())
    assert (
        lines["Line name"].str[:2].tolist() == plan.planned_net(net).line.name[lines.index].str[:2].tolist()
    )
    largest = book["Lines by budget"].iloc[:, -1]
    assert largest.sum() == plan.budget_curve.lines.iloc[-1]
    at_risk = book["Lines at risk"].set_index("Line")["Failure probability"]
    assert at_risk.sum() == pytest.approx(samples.exposure.expected_failures)


def test_the_summary_has_the_first_screen_and_explains_every_sheet(samples, sheets):
    book = sheets(samples.net, *samples.results.values())
    summary = book.pop("Summary").set_axis(["topic", "text"], axis=1)
    assert {"What it costs", "What it saves", "Does it hold in AC?"} <= set(summary.topic)
    assert [topic[7:-1] for topic in summary.topic.dropna() if topic.startswith("Sheet")] == list(book)
    assert {"Harden", "Commitment", "Build", "Jobs", "Jobs (2)", "AC states", "Lines to blame"} <= set(book)
    output = book["Commitment"].filter(like="Hour").fillna(0).to_numpy().T
    assert output == pytest.approx(samples.commitment.output_mw.to_numpy())


def test_a_name_is_never_a_formula(samples, tmp_path):
    net = samples.hardening.planned_net(samples.net)
    net.line["name"] = "=1+1"
    ppr.write_workbook(tmp_path / "tables.xlsx", net, samples.exposure)
    cell = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Lines at risk"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_bad_arguments_write_nothing(samples, tmp_path):
    with pytest.raises(ppr.InputError, match="written as .xlsx"):
        ppr.write_workbook(tmp_path / "tables.csv", samples.net, samples.exposure)
    with pytest.raises(ppr.InputError, match="currency is 1.1"):
        ppr.write_workbook(tmp_path / "tables.xlsx", samples.net, samples.exposure, currency=1.1)
    assert not list(tmp_path.iterdir())
