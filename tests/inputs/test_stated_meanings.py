"""What a file says in a heading, a title, a format or a spare column is used, named or refused."""

import re
from pathlib import Path

import openpyxl
import pytest
from inputs.reading import FILE, IN_BP, PUT, SHARE, TODAY, ZERO_RATES, advised_keys, messages, read, settings_of

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.trades import read_book

TWO_DAYS = "Date,Maturity,Zero Rate\n2027-01-04,1,3%\n2027-01-04,2,3.2%\n2026-12-31,1,2%\n2026-12-31,2,2.2%"
SMILE = {"times": ["3M"], "strikes": [90, 100], "implied": [[0.22, 0.2]]}
SHORT_COLUMNS = ",3M,1Y\n1Y,60,71\n5Y,65,76"
CLOSES = "Date,Ticker,Close\n2026-09-15,{0},90\n2026-12-15,{0},95"
ROW = {"row": "2026-12-31"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def book_of(text, keys=None):
    Path(FILE).write_text(text, "utf-8")
    settings = settings_of(f"{SHARE}\n{PUT}\n{TODAY}\ntrades: {keys or {}}")
    book_settings.complete(settings, [])
    return read_book(FILE, settings, {}, None)


@pytest.mark.parametrize(
    ("kind", "text", "keys", "expected"),
    [
        ("rate", TWO_DAYS, {}, {"times": [1, 2], "zero_rates": [0.03, 0.032]}),
        ("rate", "Date,Tenor,Zero rate\n20270104,1Y,3%\n20270104,2Y,4%", {}, {"times": ["1Y", "2Y"]}),
        ("rate", TWO_DAYS, ROW, {"times": [1, 2], "zero_rates": [0.02, 0.022]}),
        ("rate", "Tenor,Zero (%)\n1Y,3.1%\n2Y,3.3", ZERO_RATES | {"column": "Zero"}, {"zero_rates": [0.031, 0.033]}),
        (
            "rate",
            "Date,1Y (%),2 Yr (%)\n2027-01-04,0.12,0.14",
            {"quotes": "zero_rates"},
            {"times": ["1Y", "2 YR"], "zero_rates": [0.0012, 0.0014]},
        ),
        ("surface", "Expiry \\ Strike,90,100\n3M,22%,20%", {}, SMILE),
        ("surface", "Date,Expiry,90,100\n2026-12-31,3M,22%,20%\n2027-01-04,3M,9%,9%", ROW, SMILE),
        (
            "surface",
            "Date,Expiry,Strike,Implied\n2027-01-04,3M,90,22%\n2027-01-04,3M,100,20%\n2027-01-05,3M,90,9%",
            {},
            SMILE,
        ),
        ("surface", "Time,90,100\n1,22%,20%", {"quotes": "values"}, {"spots": [90, 100], "values": [[0.22, 0.2]]}),
        ("closes", CLOSES.format("SPX Index"), {}, {"prices": [[90], [95]]}),
    ],
)
def test_what_a_file_states_is_used(kind, text, keys, expected):
    found, warnings = read(kind, text, keys)
    assert ({key: found[key] for key in expected}, warnings) == (expected, [])


@pytest.mark.parametrize(
    ("heading", "key", "cell", "size"),
    [("Rate shift (%)", "rate", "0.1", 0.001), ("Shift, bp", "rate", "25", 0.0025), ("Spot (%)", "spot", "-10", -0.1)],
)
def test_a_mapped_heading_keeps_its_unit_in_a_scenario(heading, key, cell, size):
    moves, warnings = read("scenarios", f'scenario,"{heading}"\nx,{cell}', {"columns": {heading: f"shift.{key}"}})
    assert (moves, warnings) == ({"x": [("shift", key, size, None)]}, [])
    assert moves["x"][0][2].text.endswith("%")  # which makes the shift of a spot a share of it


def test_a_mapped_heading_keeps_its_unit_in_a_book():
    book = book_of("trade,Rate (%)\na,0.12\nb,5bp", {"columns": {"Rate (%)": "process.rate"}})
    assert [row.terms["process"]["init_args"]["rate"] for row in book.rows()] == [0.0012, 0.0005]


@pytest.mark.parametrize(
    ("kind", "text", "keys", "words"),
    [
        ("trades", "Size (mm)\n25", {"columns": {"Size (mm)": "quantity"}}, "is in mm, which is not read"),
        ("trades", "R (%)\n3.1%\n0.033", {"columns": {"R (%)": "process.rate"}}, "may mean 0.033% or 3.3%"),
        ("trades", "R (%)\n[1]", {"columns": {"R (%)": "process.rate"}}, "does not reach into a list"),
        ("trades", "quantity,Trade Currency\n1,EUR\n1,USD", {}, "both EUR and USD"),
        ("trades", "payoff.strike,Amount\n90.5,5", {}, "column Amount is not read"),
        ("scenarios", "scenario,scale.spot\nup,10%", {}, "write 0.1 for the first, or 1.1 for the second"),
        ("scenarios", "scenario,shift.rate,Unit\nup,0.1,%", {}, "column Unit has the unit %"),
        ("hazard", "Tenor,Default Probability\n1Y,1%", {}, "are not hazard rates"),
        ("hazard", "Tenor,CDS Spread (bp)\n1Y,100", {"column": "CDS Spread", "quotes": "hazard"}, "not hazard rates"),
        ("rate", "Tenor,Zero Rate\n1Y,3%\n2Y,4%", ROW, "row: data.csv has no column date"),
        ("grid", "Expiry,1Y,2Y\n1Y,71,76", IN_BP | ROW, "has no column date"),
        ("forward", "Trade Date,Contract,Settle\n2026-06-30,Mar-27,30", ROW, "has no column date"),
        ("rate", "Tenor,Zero Rate (%)\n1Y,3.1%\n2Y,0.12", {}, "line 3.*may mean 0.12% or 12%"),
        ("rate", "Date,1Y,2Y\n2027-01-04,3.1%,0.033", ZERO_RATES, "may mean 0.033% or 3.3%"),
        ("rate", "Tenor,Zero Rate,Currency\n1Y,3%,EUR\n2Y,4%,USD", {}, "both EUR and USD"),
        ("rate", "Tenor,Zero rate (%),Comment\n1Y,2,41\n5Y,2,81", {}, "2,41 on line 2 is read as 2.*write 2.41"),
        ("rate", "Date,0.5,1\n2027-01-04,3.1,3.2", ZERO_RATES, "0.5 has numbers, but its heading is no tenor"),
        ("rate", "Tenor,1Y,2Y\nZero rate,3%,3.1%", {}, "begins with the day of its quotes"),
        ("surface", ",Call delta,,\nExpiry,75,50,25\n3M,22%,20%,19%", {}, "line 1: 'Call delta' says"),
        ("surface", "Expiry,90,100\n3M,22%,20%", {"quotes": "zero_rates"}, "a surface holds no zero_rates"),
        ("surface", "Expiry,90%,100%\n3M,22%,20%", {}, "strikes are prices, such as 95, and not 95%.$"),
        ("surface", "Strike,3M,1Y\n90,22%,23%", {}, "its rows are strikes"),
        ("surface", "Strike \\ Expiry,3M,1Y\n90,22%,23%", {}, "its rows are strikes"),
        ("surface", "Expiry,Strike,Type,Implied\n3M,100,P,20%\n3M,100,C,21%", {}, "keep one row for each point.$"),
        ("grid", SHORT_COLUMNS, IN_BP, "may be expiries or tenors"),
        ("forward", "Date,Time,Price\n2027-01-04,06:00,30", {}, "Date and Time could each hold the times"),
        ("forward", "Contract,Settle\nQ1-27,30\nSum-27,24", {}, "Give a season a row for each of its quarters"),
        ("forward", "Month,Settle\nMar-27,30\nTotal,", {}, "If the row is a total or a note, remove it"),
        ("closes", CLOSES.format("Other"), {}, "marked OTHER, but the asset is SPX"),
        ("closes", "Date,NDX\n2026-09-15,90\n2026-12-15,95", {}, "marked NDX, but the asset is SPX"),
    ],
)
def test_what_a_file_contradicts_or_leaves_open_is_refused(kind, text, keys, words):
    with pytest.raises(la.InputError, match=words):
        read(kind, text, keys)


@pytest.mark.parametrize(
    ("kind", "text", "keys", "words"),
    [
        ("rate", "As of,2026-06-30\nTenor,Zero Rate\n1Y,3%", {}, "line 1, 'As of, 2026-06-30'"),
        ("correlation", "Daily,,,\n,A,B,C\nA,1\nB,0.5,1\nC,0.1,0.2,1", {}, "line 1, 'Daily'"),
        ("grid", ",1Y,5Y\n1Y,100,90\n2Y,92,84", IN_BP, "are read as the options' expiries"),
        ("trades", "K (cents)\n90", {"columns": {"K (cents)": "payoff.strike"}}, r"\(cents\) is not used"),
    ],
)
def test_what_is_passed_over_is_named(kind, text, keys, words):
    (warning,) = read(kind, text, keys)[1]
    assert re.search(words, warning)


@pytest.mark.parametrize(
    ("kind", "text", "keys", "key", "expected"),
    [
        ("rate", "Zero rates (%)\nTenor,Zero Rate\n1Y,0.10", {}, "zero_rates", [0.001]),
        ("grid", "Expiry,Tenor,Vol\n1Y,1Y,71\n1Y,2Y,76", IN_BP, "normal", [[0.0071, 0.0076]]),
        ("surface", "Expiry,Strike,Implied,Forward\n3M,90,22%,101", {}, "implied", [[0.22]]),
        ("surface", "Expiry,Forward,90,100\n3M,101,22%,20%", {}, "implied", [[0.22, 0.2]]),
        ("correlation", ",A,B,C\nA,100\nB,90,100\nC,70,80,100", {}, 0, [1, 0.9, 0.7]),
    ],
)
def test_advice_that_is_followed_gives_the_right_numbers(kind, text, keys, key, expected):
    keys = advised_keys(messages(kind, text, keys)[0])
    if left := messages(kind, text, keys):  # a title is named even once its unit is known
        keys = advised_keys(left[0])
    found, warnings = read(kind, text, keys)
    assert (found[key], warnings) == (expected, [])


def test_a_grid_whose_corner_is_filled_as_advised_is_read_that_way_round():
    corner = re.search(r"tenors, head them (.*?)\.", messages("grid", SHORT_COLUMNS, IN_BP)[0])[1]
    assert read("grid", corner + SHORT_COLUMNS, IN_BP)[0]["expiries"] == ["3M", "1Y"]


@pytest.mark.parametrize(
    ("forms", "time", "rate"),
    [
        (('0"M"', '0.00"%"'), "3M", 0.0011),
        (('0" years"', r"0.00\ \b\p"), 3, 0.000011),
        (('0,"M"', '0.00" €"'), 3, 0.11),
    ],
)
def test_a_unit_that_a_cells_format_shows_is_read(forms, time, rate):
    book = openpyxl.Workbook()
    book.active.append(["Tenor", "Zero rate"])
    book.active.append([3, 0.11])
    book.active["A2"].number_format, book.active["B2"].number_format = forms
    book.save("data.xlsx")
    curve = specs.plain(la.BlackScholes(100, "data.xlsx", 0.2))["init_args"]["rate"]
    assert curve == {"times": [time], "zero_rates": [rate]}


@pytest.mark.parametrize(
    ("rows", "totals"),
    [
        ("a,A,10,110\nb,A,5,120\n,A Total,15,\nc,B,3,120\n,B Total,3,\n,Grand Total,18,", {2, 4, 5}),
        ("a,,10,110\nb,,5,120\nTotal EUR,,15,", {2}),
        ("a,,10,110\nb,,5,120\n,,15,", {2}),
        ("a,,10,110\nb,,5,120\n,,15,100", set()),
        ("a,,10,110\nb,,5,120\nTotal SA,,15,100", set()),
        ("Total SA 1,,10,110\nTotal SA 2,,10,", set()),
    ],
)
def test_subtotals_are_no_trades_and_trades_are_no_subtotals(rows, totals):
    checks = book_of(f"trade,netting_set,quantity,payoff.strike\n{rows}").checks
    assert checks.totals == totals <= checks.by_row.keys()
