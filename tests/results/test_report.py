"""The summary and the report, as a desk reads them."""

import dataclasses
import datetime
import re

import numpy as np
import pytest
from helpers import FIXTURES, NOTE_YAML, TINY, call

import lightning_amer as la
from lightning_amer.kernel.sampling import Estimate
from lightning_amer.problem.problem import Problem
from lightning_amer.results import drawing, reading, terms
from lightning_amer.results.summary import summary_rows
from lightning_amer.results.term_tables import contract_tables
from lightning_amer.risk.greeks import Greek

RESULTS = sorted(FIXTURES.glob("*/*.result.json"))


def stored(process):
    """Return a stored result with Greeks under this class of model, whose summary begins with its plain price."""
    results = (result for result in map(la.Result.load, RESULTS) if not result.american)
    return next(each for each in results if each.contract["process"]["class_path"].endswith(process) and each.greeks)


def numbers(result, name):
    line = re.search(rf"^{name} +(.*)", repr(result), re.MULTILINE)[1]
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)]


def tables(*contract):
    """Return the rows of each table of a contract's terms, by its caption or its first cell."""
    problem, found = Problem(*contract), {}
    page = contract_tables(problem.description(), problem.columns.asset_names)
    for table in re.findall("<table>(.*?)</table>", page):
        rows = [re.findall("<t[hd]>(.*?)</t[hd]>", row) for row in re.findall("<tr>(.*?)</tr>", table)]
        caption = re.match("<caption>(.*?)<", table)
        found[caption[1] if caption else rows[0][0] or rows[0][1]] = rows
    return found, re.findall('<img alt="(.*?)"', page)


def test_the_report_warns_first_and_gives_every_number_a_unit_and_a_standing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "note.yaml").write_text(NOTE_YAML)
    assert call("fit", "--config=note.yaml", *TINY[:-1], "--trainer.max_epochs=1") == 0
    report = (tmp_path / "lightning_logs" / "version_0" / "report.html").read_text("utf-8")
    assert report.index("Warning: ") < report.index("The contract is a note") < report.index("<h2>Result")
    assert re.findall(r'<tr class="certified"><th>(.*?)<', report) == ["95% interval"]
    assert "<th>knock in</th><td>70%</td>" in report
    assert "class_path" not in report
    assert report.count("<img") == report.count("<figcaption>") > 3
    assert re.search(r"<th>50% quantile</th>(<td>-?[\d.]+ to -?[\d.]+</td>){4}", report)
    assert "<th>0.1% quantile</th><td>at most " in report
    assert "(maturity)</th><td>\N{EN DASH}</td>" in report  # it is no call date


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.name)
def test_every_product_can_be_put_into_words(path):
    result = la.Result.load(path)
    problem = Problem.from_spec(result.contract, 1)
    assert "{" not in terms.in_words(problem) + contract_tables(problem.description(), result.asset_names)
    for name, _, unit, standing in reading.explained(summary_rows(result.to_dict())):
        assert unit or standing, name
    assert repr(result).startswith("price  ")


@pytest.mark.parametrize(
    ("lower", "upper", "error"), [(8.47, 8.67, 0.5), (4.47771, 4.47773, 1e-4), (94.6, 99.2, 0.002)]
)
def test_the_price_lies_between_its_bounds_as_they_are_printed(lower, upper, error):
    result = dataclasses.replace(
        stored("BlackScholes"),
        price=(lower + upper) / 2,
        lower_bound=Estimate(lower, error),
        upper_bound=Estimate(upper, error),
        confidence=0.95,
        confidence_interval=(lower - 2 * error, upper + 2 * error),
    )
    (price,), (low, high, _) = numbers(result, "price"), numbers(result, "95% interval")
    assert low <= numbers(result, "lower bound")[0] <= price <= numbers(result, "upper bound")[0] <= high


@pytest.mark.parametrize(
    ("process", "vega"),
    [("BlackScholes", "12.3 +- 0.5 per point of"), ("HullWhite", "0.123 +- 0.005 per basis point of")],
)
def test_vega_and_rho_are_quoted_as_a_desk_quotes_them(process, vega):
    result = stored(process)
    result = dataclasses.replace(result, greeks={"vega": Greek(1234, 50), "rho": Greek(-567, 20)})
    assert f"vega            {vega} volatility\nrho             -0.057 +- 0.002 per basis point" in repr(result)
    assert result.to_dict()["greeks"]["vega"]["value"] == 1234


@pytest.mark.parametrize("points", [7, 200])
def test_no_point_of_a_curve_is_hidden(points):
    result = stored("HullWhite")
    labels = result.labels | {"points": {"dv01": [f"p{k}" for k in range(points)]}}
    result = dataclasses.replace(result, greeks={"dv01": Greek([*range(1, points + 1)], [1] * points)}, labels=labels)
    lines = re.findall(r"^ +(\d+) \+- \d+ (?:at|from) p", repr(result), re.MULTILINE)
    assert sum(map(int, lines)) == points * (points + 1) / 2
    assert len(lines) == (7 if points == 7 else 50)


def test_market_data_are_tables():
    surface = {"times": ["2027-07-05", "2028-01-04"], "strikes": [4000, 4400], "implied": [[0.22, None], [0.21, 0.2]]}
    process = la.LocalVolatility(
        [4200, 4100],
        {"times": ["2028-01-04"], "zero_rates": [0.03]},
        [surface, surface],
        correlation=[[1, 0.4], [0.4, 1]],
        dividends=[{"time": "2027-05-10", "amount": 5}],
        names=["A<", "B"],
    )
    note = la.WorstOfNote(2, ["2027-07-05", "2028-01-04"], autocall=[1.05, None])
    found, plots = tables(process, note, la.Exercise("2028-01-04", 1, valuation_date="2027-01-04"))
    assert found["spot"] == [["", "spot", "volatility"], ["A&lt;", "4,200", "see below"], ["B", "4,100", "see below"]]
    assert found["rate"] == [["", "zero rate"], ["2028-01-04", "3%"]]
    assert found["correlation"][2] == ["B", "0.4", "1"]
    assert found["volatility of B: implied volatility, by time and strike"][:2] == [
        ["", "4,000", "4,400"],
        ["2027-07-05", "22%", ""],
    ]
    assert found["dividends"] == [["time", "amount"], ["2027-05-10", "5"]]
    assert found["autocall"][1:] == [["2027-07-05", "105%"], ["2028-01-04", "none"]]
    assert not plots


def test_data_too_large_for_a_page_are_plotted():
    curve = {"times": [k / 10 for k in range(1, 60)], "zero_rates": [0.03] * 59}
    process = la.BlackScholes(100, curve, 0.2, correlation=np.eye(20), names=[f"${k}^" for k in range(20)])
    assert tables(process, la.MaxCall(100), la.Exercise(1, 2))[1] == ["rate", "correlation"]


def test_a_list_of_large_amounts_cannot_be_misread():
    assert terms.value_text([4200, 510], terms.AXES["spots"]) == "4,200; 510"


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (["2027-04-05", "2027-07-05"], "call it on any one of 2 dates, the first of which is on 2027-04-05. Otherwise"),
        (["2027-07-05"], "may call it on 2027-07-05. Otherwise it matures on 2028-01-04."),
        (1, "It cannot be exercised or called before it matures on 2028-01-04."),
    ],
)
def test_a_notes_maturity_is_not_a_call_date(dates, words):
    exercise = la.Exercise("2028-01-04", dates, valuation_date="2027-01-04", by="issuer")
    assert words in terms.in_words(Problem(la.BlackScholes(100, 0.03, 0.2), la.WorstOfNote(2, 4), exercise))


@pytest.mark.parametrize("zone", [None, datetime.timezone(datetime.timedelta(hours=9))])
@pytest.mark.parametrize("years", [0.1, 2, 30])
def test_a_time_axis_shows_each_date_at_its_time(years, zone):
    axes = drawing.new_axes("", drawing.TIME, "")
    axes.plot([0, years], [0, 1])
    drawing.show_dates(axes, datetime.datetime(2027, 1, 4, tzinfo=zone))
    days = [
        (datetime.date.fromisoformat(tick.get_text()) - datetime.date(2027, 1, 4)).days
        for tick in axes.get_xticklabels()
    ]
    assert len(days) >= 3 and 365 * axes.get_xticks() == pytest.approx(days)
