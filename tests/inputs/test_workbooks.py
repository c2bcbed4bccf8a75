"""Workbooks as programs really write them, and text in each encoding."""

import datetime
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import lightning_amer as la
from lightning_amer.inputs import files, limits, specs
from lightning_amer.market import quote_files
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.trades import read_book

CURVE = {"times": ["3M", "1Y"], "zero_rates": [0.031, 0.034]}
ROWS = [["Tenor", "Zero rate"], ["3M", 0.031], ["1Y", 0.034]]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save("data.xlsx")
    return "data.xlsx"


def rewritten(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for pattern, new in changes:
                part = re.sub(pattern, new, part)
            archive.writestr(name, part)
    return path


def rate_of(given):
    process = la.BlackScholes(100, given, 0.2)
    (account,) = specs.accounts(process)
    return specs.plain(process)["init_args"]["rate"], list(account.warnings)


def with_formula(value, is_recalculated):
    changes = [(rb"</f><v ?/>|</f><v></v>", b"</f><v>%s</v>" % value)]
    if is_recalculated:
        changes.append((rb'fullCalcOnLoad="1"', b""))
    return rewritten(saved([*ROWS[:2], ["1Y", "=B2+0.003"]]), *changes)


@pytest.mark.parametrize("value", [b"", b"0"], ids=["as openpyxl writes it", "as XlsxWriter does"])
def test_a_formula_that_was_never_calculated_is_refused(value):
    with pytest.raises(la.InputError, match="line 3, Zero rate: its formula was never calculated"):
        rate_of(with_formula(value, is_recalculated=False))


def test_a_formula_is_no_missing_point_either():
    path = saved([["Date", "3M", "1Y"], [datetime.date(2027, 1, 4), 0.031, "=B2"]])
    with pytest.raises(la.InputError, match="1Y: its formula was never calculated"):
        rate_of({"file": path, "quotes": "zero_rates"})


def test_a_formula_gives_the_value_that_a_spreadsheet_saved():
    assert rate_of(with_formula(b"0.034", is_recalculated=True)) == (CURVE, [])
    assert rate_of(with_formula(b"0", is_recalculated=True))[0]["zero_rates"] == [0.031, 0]


@pytest.mark.parametrize("form", ["0.00_%", "0.00*%", '0.00"%"', r"0.00\%"])
def test_only_a_real_percent_sign_in_a_format_scales_a_number(form):
    def formatted(sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = form

    assert rate_of(saved([["Tenor", "Zero rate (%)"], ["3M", 3.1], ["1Y", 3.4]], formatted)) == (CURVE, [])


def test_hidden_rows_are_left_out_and_hidden_columns_are_named():
    def hidden(sheet):
        sheet.row_dimensions[4].hidden = sheet.column_dimensions["B"].hidden = True

    curve, (of_rows, of_columns) = rate_of(saved([*ROWS, ["2Y", 0.09]], hidden))
    assert curve == CURVE and "1 hidden row(s) are left out" in of_rows and "hidden column(s) B" in of_columns


def test_cells_in_the_far_corners_are_only_two_more_cells():
    def cornered(sheet):
        sheet["XFD1"] = sheet["A1048576"] = "x"

    with pytest.raises(la.InputError, match="line 1048576, tenor: expected years"):
        rate_of(saved(ROWS, cornered))


def test_a_long_file_is_refused_before_its_cells_are_read(monkeypatch):
    monkeypatch.setattr(limits, "DATES", 100)
    rows = [ROWS[0], *([k, "not a number"] for k in range(700))]
    Path("data.csv").write_text("".join(f"{time},{rate}\n" for time, rate in rows))
    for path in ("data.csv", saved(rows)):
        with pytest.raises(la.InputError, match="more than the limit of 100 rows"):
            rate_of(path)


def test_closes_may_be_on_the_sheet_that_is_advised():
    def two_sheets(sheet):
        sheet.title = "Closes 2026"
        sheet.parent.create_sheet("Notes", 0)["A1"] = "x"

    path = saved([["Date", "SPX"], [datetime.date(2026, 9, 15), 90]], two_sheets)
    with pytest.raises(la.InputError, match=r"as in \{file: data.xlsx, sheet: Closes 2026}"):
        la.WorstOfNote(2, 4, closes=path)
    note = la.WorstOfNote(2, 4, closes={"file": path, "sheet": "Closes 2026"})
    assert specs.arguments(note)["closes"] == {"dates": ["2026-09-15"], "names": ["SPX"], "prices": [[90]]}


def test_a_book_may_be_a_workbook_and_reads_its_market_once(monkeypatch):
    Path("once.csv").write_text("Tenor,Zero rate,Source\n3M,3.1%,a\n1Y,3.4%,b\n")
    reads, read_table = [], quote_files.read_table
    monkeypatch.setattr(quote_files, "read_table", lambda *given: reads.append(given) or read_table(*given))
    settings = {
        "process": {"class_path": "lightning_amer.BlackScholes", "spot": 40, "rate": "once.csv", "volatility": 0.2},
        "payoff": {"class_path": "lightning_amer.Put"},
        "exercise": {"valuation_date": "2027-01-04"},
    }
    book_settings.complete(settings, [])
    day = datetime.date(2027, 3, 17)
    book = read_book(saved([["payoff.strike", "exercise.dates"], [38.125, day], [40, day]]), settings, {}, None)
    rows = book.rows()
    assert [row.terms["payoff"]["init_args"]["strike"] for row in rows] == [38.125, 40]
    assert rows[0].terms["exercise"]["dates"] == ["2027-03-17"] and rows[1].method(None).problem.warnings == []
    assert len(reads) == 1 and len(book.warnings()) == 1 and "the column Source is not used" in book.warnings()[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("text", ["a\nA|0.77|é\né|0.9\n", ",1Y,5Y\nÅÄÖ,1.0\nA,0.0\n", ";1Y;5Y\n€;0.19;€\n"])
def test_a_short_table_is_decoded_rightly(text, encoding):
    Path("data.csv").write_bytes(text.encode(encoding))
    assert files.read_text("data.csv", "input", 1_000) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("length", [62, 63, 64, 200])
def test_an_accent_far_down_a_file_settles_its_encoding(encoding, length, monkeypatch):
    monkeypatch.setattr(files, "SAMPLE_BYTES", 64)
    text = "1" * length + "é,2\n" * 9
    Path("data.csv").write_bytes(text.encode(encoding))
    assert files.read_text("data.csv", "input", 1_000) == text
