"""Market data as other systems export them."""

import datetime
import math

import openpyxl
import pandas as pd
import pytest
from helpers import TINY, call, read_result

import lightning_amer as la
from lightning_amer.problem.problem import Problem

CURVE = {"times": ["3M", "1Y"], "zero_rates": [0.031, 0.034]}
GRID = {"expiries": ["1Y", "2Y"], "tenors": ["1Y", "5Y"], "normal": [[0.008, 0.0085], [0.009, 0.0088]]}
WIDE = "Date,3M,6 Mo,1Y\n2027-01-05,3.2,3.3,3.5\n2027-01-04,3.1,N/A,3.4\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(process, today="2027-01-04"):
    payoff = la.Swaption(0.03, 1, 3, 1, "payer") if isinstance(process, la.HullWhite) else la.Put(30)
    return Problem(process, payoff, la.Exercise(0.2, 2, valuation_date=today)).spec()["process"]["init_args"]


def saved(text, **keys):
    with open("data.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return {"file": "data.csv", **keys} if keys else "data.csv"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, start=2):
            for j, cell in enumerate(row, start=2):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                sheet.cell(i, j, value).number_format = form or sheet.cell(i, j).number_format
    book.save("data.xlsx")
    return "data.xlsx"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Tenor,Zero rate\n3M,3.1%\n1Y,3.4%\n", {}),
        ("Term;Zero rate (%)\n3M;3,1\n1Y;3,4\n", {}),
        ("tenor,zero_rate_bp\n3M,310\n1Y,340\n", {}),
        ("Tenor,Bid,Mid\n3M,3,3.1\n1Y,3.3,3.4\n", {"column": "mid", "quotes": "zero_rates", "unit": "percent"}),
        ("Tenor,Par rate,Zero rate,Discount factor\n3M,3%,3.1%,0.99\n1Y,3%,3.4%,0.97\n", {"column": "Zero rate"}),
        ("Date,Tenor,Zero rate\n2027-01-04,3M,3.1%\n2027-01-04,1Y,3.4%\n2027-01-05,3M,9%\n", {}),
        (WIDE, {"quotes": "zero_rates", "unit": "percent"}),
        ("Date,3M,1Y\n12/31/2026,9,9\n01/04/2027,3.1,3.4\n", {"quotes": "zero_rates", "unit": "percent"}),
        ("Date,3M,1Y\n31 Dec 26,3.1%,3.4%\n", {"quotes": "zero_rates", "row": "2026-12-31"}),
    ],
)
def test_a_curve_is_read_as_it_was_exported(text, keys):
    assert stored(la.BlackScholes(30, saved(text, **keys), 0.2))["rate"] == CURVE


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (WIDE, {}, "does not say what its numbers are.*US Treasury's, are not zero rates"),
        (WIDE, {"quotes": "par_yields"}, "need the coupons a year"),
        (WIDE, {"quotes": "zero_rates"}, "means 320% a year"),
        ("Tenor,Swap rate\n1Y,3%\n", {}, "par rates need the index"),
        ("Tenor,Par yield\n1Y,3%\n", {"column": "Par yield", "quotes": "zero_rates"}, "heading says par_yields"),
        ("Tenor,Rate\n1Y,3%\n", {}, "column: Rate, quotes: zero_rates"),
        ("Tenor,Bid,Ask\n1Y,3%,3%\n", {"column": "Mid", "quotes": "zero_rates"}, "Mid"),
        ("Tenor,Zero rate\n1Y,3%\n", {"quotes": "discount_factors"}, "the file's heading says zero_rates"),
        ("Tenor,Zero rate (%)\n1Y,3\n", {"unit": "bp"}, "unit: it is bp, but the file's heading"),
        ("Month,Zero rate\n2027-04,3%\n", {}, "expected years or YYYY-MM-DD"),
        ("Date,3M,1Y\n01/04/2027,3%,3%\n", {"quotes": "zero_rates"}, "either way round"),
        ("Date,3M,1Y\n2026-12-31,3%,3%\n", {"quotes": "zero_rates"}, "has no row for 2027-01-04"),
    ],
)
def test_a_file_that_does_not_say_what_it_holds_is_refused(text, keys, message):
    with pytest.raises(la.InputError, match=message):
        stored(la.BlackScholes(30, saved(text, **keys), 0.2))


def test_par_rates_in_a_config_are_refused_as_such():
    with pytest.raises(la.InputError, match="swap_rates names par yields or swap rates"):
        la.HullWhite({"times": [1], "swap_rates": [0.03]}, 0.03, 0.01)


@pytest.mark.parametrize(
    "forward",
    [
        lambda: saved("Month,Price\n2027-01,34\n2027-02,33\n2027-03,30\n"),
        lambda: saved("Contract,Settle\nJan-27,34\nFeb-27,33\nMAR27,30\n"),
        lambda: saved("Date,Jan-27,Feb-27,Mar-27\n2026-12-31,1,1,1\n2027-01-04,34,33,30\n"),
        lambda: {"times": ["2027-01", "Feb-27", "March 2027"], "values": [34, 33, 30]},
        lambda: pd.Series([34, 33, 30], pd.period_range("2027-01", periods=3, freq="M")),
        lambda: workbook(
            gas=[
                ["Month", "Price"],
                *([(datetime.date(2027, k, 1), "mmm-yy"), x] for k, x in enumerate([34, 33, 30], 1)),
            ]
        ),
    ],
)
def test_a_months_price_holds_to_its_last_day(forward):
    expected = {"times": ["2027-01-31", "2027-02-28", "2027-03-31"], "values": [34, 33, 30]}
    assert stored(la.MeanReverting(forward(), 0.03, 4, 0.5))["forward"] == expected


def test_a_missing_month_is_refused():
    with pytest.raises(la.InputError, match="months between 2027-01 and 2027-03 have no price"):
        la.MeanReverting({"times": ["2027-01", "2027-03"], "values": [34, 30]}, 0.03, 4, 0.5)


@pytest.mark.parametrize(
    "volatility",
    [
        lambda: saved("Expiry,1Y,5Y\n1Y,80,85\n2Y,90,88\n", unit="bp"),
        lambda: saved("5Y,Expiry,1Y\n85,1Y,80\n88,2Y,90\n", unit="bp"),
        lambda: saved(",1Y,5Y\n1Y,0.80%,0.85%\n2Y,0.90%,0.88%\n"),
        lambda: saved("expiry,tenor,normal vol (bp)\n2Y,5Y,88\n1Y,1Y,80\n1Y,5Y,85\n2Y,1Y,90\n"),
        lambda: pd.DataFrame(GRID["normal"], GRID["expiries"], GRID["tenors"]),
        lambda: GRID | {"normal": pd.DataFrame(GRID["normal"], GRID["expiries"], GRID["tenors"]).iloc[::-1, ::-1]},
    ],
)
def test_a_grid_of_swaption_quotes(volatility):
    assert stored(la.HullWhite(0.03, 0.03, volatility()))["volatility"] == GRID


@pytest.mark.parametrize("quote", ["80", "0.8", "25%"])
def test_a_quote_in_another_unit_or_a_black_one_is_refused(quote):
    with pytest.raises(la.InputError, match="process.volatility.normal: .*not a Black one.*unit: bp"):
        la.HullWhite(0.03, 0.03, saved(f"Expiry,1Y,5Y\n1Y,{quote},{quote}\n"))


def test_a_series_is_a_curve_if_it_says_what_it_holds():
    series = pd.Series(CURVE["zero_rates"], CURVE["times"])
    for rate in (series.rename("Zero rate"), {"zero_rates": series}):
        assert stored(la.BlackScholes(30, rate, 0.2))["rate"] == CURVE
    factors = pd.Series([0.99, 0.97], pd.to_datetime(["2027-04-04", "2028-01-04"]), name="discount_factor")
    process = la.HullWhite(factors, 0.03, 0.01, projection=series.rename("zero_rates"))
    assert stored(process)["rate"] == {"times": ["2027-04-04", "2028-01-04"], "discount_factors": [0.99, 0.97]}
    for rate, message in ((series, "does not say"), (series.rename("par yield"), "need the coupons a year")):
        with pytest.raises(la.InputError, match=message):
            la.BlackScholes(30, rate, 0.2)


def test_a_workbook():
    curve = [["EUR curve"], [], ["Tenor", "Zero rate"], ["3M", (0.031, "0.00%")], ["1Y", (0.034, "0.00%")]]
    assert stored(la.BlackScholes(30, workbook(only=curve), 0.2))["rate"] == CURVE
    path = workbook(curve=curve, matrix=[[None, "B", "A"], ["B", 1, 0.5], ["A", 0.5, 1]])
    process = la.BlackScholes([1, 2], {"file": path, "sheet": "curve"}, 0.2, 0, {"file": path, "sheet": "matrix"})
    assert process.discount(1) == pytest.approx(math.exp(-0.034))
    for rate, message in ((path, "has the sheets curve, matrix"), ({"file": path, "sheet": "x"}, "no sheet x")):
        with pytest.raises(la.InputError, match=message):
            la.BlackScholes(30, rate, 0.2)
    with open(path, "r+b") as file:
        file.truncate(200)
    with pytest.raises(la.InputError, match="not a whole workbook"):
        la.BlackScholes(30, path, 0.2)


def test_a_book_takes_each_days_row_and_a_run_stores_the_numbers(tmp_path):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk" / "wide.csv").write_text(WIDE)
    (tmp_path / "desk" / "swap.yaml").write_text(
        "process: {class_path: HullWhite, rate: {file: wide.csv, quotes: zero_rates, unit: percent}, mean_reversion: 0,"
        " volatility: 90bp, projection: {times: [ON, 1Y], zero_rates: [3%, 3%]}}\n"
        "payoff: {class_path: CallableBond, coupon: 0, start: 2027-01-04, end: 2028-01-04, frequency: 1,"
        " day_count: 30/360}\n"
        "exercise: {valuation_date: 2027-01-04}\n"
    )
    (tmp_path / "book.csv").write_text("exercise.valuation_date,payoff.day_count\n2027-01-04,30/360\n2027-01-05,\n")
    assert call("book", "--config=desk/swap.yaml", "--input=book.csv", "--output=out.csv") == 0
    first, second = pd.read_csv("out.csv")["clean_price"]
    assert first == pytest.approx(100 * math.exp(-0.034)) and second == pytest.approx(96.57, abs=0.005)
    assert call("fit", "--config=desk/swap.yaml", *TINY[:-1]) == 0
    assert read_result(tmp_path)["contract"]["process"]["init_args"]["rate"] == CURVE
    report = (tmp_path / "lightning_logs" / "version_0" / "report.html").read_text("utf-8")
    assert (
        "process.rate: desk/wide.csv, 2 row(s)" in report
        and "3M, 6 Mo, 1Y</th><td>zero rates</td><td>percent" in report
    )
    assert "wide.csv" not in (tmp_path / "lightning_logs" / "version_0" / "config.yaml").read_text()
