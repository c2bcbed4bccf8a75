"""A likely slip is refused, or priced with a warning that names it. What was plainly meant gets neither."""

import datetime
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import ROOT, TINY, call, quick, read_result

import lightning_amer as la
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.problem.problem import Problem

PUT = "--process=BlackScholes --process.spot=100 --process.rate=0.03 --process.volatility=0.2 --payoff=Put"
PUT += " --payoff.strike=100 --exercise={maturity:~1,~dates:~4,~valuation_date:~2027-01-04}"
NOTE = PUT.replace("Put --payoff.strike=100", "WorstOfNote --payoff.coupon=2 --payoff.coupon_dates=4")
NOTE += " --exercise.dates=1"
RATES = "--process=HullWhite --process.rate=0.03 --process.mean_reversion=0.03 --process.volatility=0.01"
RATES += " --payoff={class_path:~Swaption,~strike:~0.03,~start:~1,~end:~3,~frequency:~1,~side:~payer}"
RATES += " --exercise.maturity=2 --exercise.dates=2"
GAS = PUT.replace("BlackScholes --process.spot=100", "MeanReverting --process.forward=100 --process.mean_reversion=4")
GAS = GAS.replace("Put", "Forward")
SEASONED = "--payoff.coupon_dates=[2026-06-04,~2026-12-04,~2027-06-04] --payoff.memory=true"
SURFACE = "--process=LocalVolatility --process.volatility=data.csv"


def split(flags):
    return [flag.replace("~", " ") for flag in flags.split()]


def warnings_of(flags, file=""):
    Path("data.csv").write_text(file)
    return Problem(**building.contract(Arguments(split(flags)).settings)).warnings


@pytest.mark.parametrize(
    ("flags", "file", "words"),
    [
        (f"{PUT} --exercise.rights=3 --exercise.min_rights=2", "", "min_rights costs the holder nothing"),
        (f"{NOTE} --payoff.strike=0.9", "", "payoff.strike has no effect without payoff.knock_in"),
        (f"{NOTE} {SEASONED} --payoff.missed_coupons=50", "", "only 2 of payoff.coupon_dates have passed"),
        (f"{PUT} --process.rate=data.csv", "time,zero_rate\n1,0.09\n2,0.2\n5,0.36", "read as 36% a year"),
        (f"{PUT} --process.rate=-0.76", "", "If you meant -0.76%"),
        (f"{PUT} --process.dividend_yield=[0.25]", "", "process.dividend_yield has 0.25"),
        (f"{RATES} --payoff.strike=0.5", "", "payoff.strike has 0.5, which is read as 50%"),
        (f"{PUT} --process.rate=data.csv", "maturity,zero_rate\n7,3%\n30,3%\n90,3%", "For days, write 90/365"),
        (f"{PUT} {SURFACE}", "maturity,90,110\n7,0.2,0.2\n30,0.2,0.2", "For days, write 30/365"),
        (f"{PUT} --exercise.maturity=30", "", "exercise.maturity has 30, which is read as 30 years"),
        (f"{PUT} --payoff.strike=0.95", "", "payoff.strike is 0.95 beside a spot of 100"),
        (f"{NOTE} --payoff.initial=1", "", "payoff.initial is 1 beside a spot of 100"),
        (f"{PUT} --process.spot=1.1 --payoff.strike=95%", "", "not as a share of 1.1"),
        (f"{PUT} --process.spot=100%", "", "process.spot is written as a percentage"),
        (f"{PUT} --exercise.maturity=12/30", "", "12/30, which is read as 0.4 years"),
        (f"{GAS} --process.forward=data.csv", "date,value\n2027-02-01,30\n2027-03-01,25", "the first of a month"),
        (f"{GAS} --process.forward=data.csv", "date,value\n2027-01-31,30\n2027-02-28,25", "ends on 2027-02-28"),
        (f"{PUT} {SURFACE}", "symbol,time,strike,implied\nA1,1,90,0.2\nA2,1,95,0.2", "the column symbol is not used"),
        (f"{PUT} --process.rate=data.csv", "date,value\n2026-01-31,3%", "every date has passed"),
        (f"{GAS} --exercise.dates=365 --exercise.rights=9 --exercise.refraction=1/52", "", "refraction as 7/365"),
    ],
)
def test_what_could_have_been_meant_is_warned_of(flags, file, words):
    (warning,) = warnings_of(flags, file)
    assert words in warning


@pytest.mark.parametrize(
    ("flags", "file", "words"),
    [
        (f"{PUT} --process.rate=data.csv", "time,zero_rate\n1,0.45%\n2,0.62", "among percentages such as 0.45%"),
        (f"{PUT} --process.rate={{times:~[1,~2],~values:~[0.05%,~0.08]}}", "", "0.08 means 8%"),
        (f"{NOTE} --payoff.coupon=8%", "", "payoff.coupon: 8% would be read as 0.08 in money"),
        (f"{NOTE} --payoff.initial=100%", "", "payoff.initial: 100% would be read as 1 in money"),
        (f"{PUT} --payoff.strike=95%", "", "give the amount itself, such as 95"),
        (f"{PUT} --process.dividends=[{{time:~0.5,~amount:~2%}}]", "", "process.dividends.amount: 2%"),
        (f"{PUT} --exercise.maturity=01/2027", "", "01/2027 looks like a date"),
        (f"{PUT} --exercise.maturity=12/27", "", "12/27 looks like a date"),
        (f"{PUT} --exercise.dates=[2027/01]", "", "2027/01 looks like a date"),
        (f"{PUT} --process.rate=data.csv", "date,value\n01/2027,3%", "line 2, time: expected years or YYYY-MM-DD"),
        (f"{GAS} --process.forward=data.csv", "date,value\n2026-11-30,30\n2026-12-31,25", "every date has passed"),
        (f"{PUT} --exercise.maturity=365", "", "for days, write 365/365"),
        (f"{GAS} --process.forward=data.csv", "time\tvalue\n1\t5.200", "5.200 may have decimals or thousands"),
        (f"{PUT} --process.spot=[42,1,~38,5]", "", "42,1 is read as two numbers, which makes 4 in the list"),
        (f"{PUT} --process.spot=[4,050]", "", "4,050 is read as two numbers"),
        (f"{PUT} {SURFACE}", "ticker,time,strike,implied\nA,1,90,0.2\nA,1,95,0.2\nB,1,99,0.3", "for both A and B"),
        (f"{PUT} --process.rate=curve.xls", "", "save the sheet as a CSV file"),
        (f"{PUT} {SURFACE} --process.volatility=quotes.ods", "", "save the sheet as a CSV file"),
        (f"{PUT} --process.rate=data.csv", "PK\x03\x04", "is a spreadsheet"),
        (f"{PUT} --process.rate=[0.01,~0.02]", "", "its times beside its numbers"),
        (f"{PUT} --exercise.dates=05.07.2027", "", "must be written as YYYY-MM-DD"),
    ],
)
def test_what_nobody_meant_is_refused(flags, file, words):
    with pytest.raises(la.InputError, match=words):
        warnings_of(flags, file)


@pytest.mark.parametrize(
    ("flags", "file"),
    [
        (f"{PUT} --process.rate=data.csv", "time,zero_rate\n1,25%\n2,0.12\n30,9%\n50,8%"),
        (f"{PUT} --process.spot=100% --payoff.strike=95%", ""),
        (f"{NOTE} --payoff.notional=1 --payoff.coupon=2%", ""),
        (f"{NOTE} --payoff.memory=true --payoff.missed_coupons=5", ""),
        (f"{PUT} --exercise.dates=[1/52,~1/24,~1/12,~7/12] --exercise.maturity=20", ""),
        (f"{GAS} --exercise.dates=52 --exercise.rights=9 --exercise.min_rights=2 --exercise.refraction=1/52", ""),
        (f"{GAS} --exercise.dates=365 --exercise.rights=9 --exercise.refraction=7/365", ""),
        (f"{PUT} --process.spot=[90,100,110] --payoff=BasketCall --payoff.weights=[1,-1,0] --payoff.strike=1", ""),
        (
            f"{PUT} {SURFACE} --process.volatility={{file:~data.csv,~ignore:~[type,~symbol]}}",
            "symbol,type,time,strike,implied\nA1,P,1,90,0.2\nA2,P,1,95,0.2\nA3,C,1,105,0.2",
        ),
        (f"{GAS} --process.forward=data.csv", "time\tvalue\n0.5\t5.200\n1\t5.3"),
    ],
)
def test_what_was_plainly_meant_passes(flags, file, capsys):
    assert warnings_of(flags, file) == [] and not capsys.readouterr().err


def test_a_list_with_one_doubtful_comma_is_warned_of(capsys):
    Arguments(["--process.spot=[42,1, 38]"])
    assert "warning: process.spot: 42,1 is read as two numbers" in capsys.readouterr().err


@pytest.mark.parametrize(
    "path", sorted({*ROOT.glob("configs/**/*.yaml")} - {*ROOT.glob("configs/**/book/*")}), ids=lambda path: path.stem
)
def test_no_example_has_a_warning(path):
    """The example of a book has a test of its own, with its rows."""
    assert Problem(**building.contract(Arguments([f"--config={path}"]).settings)).warnings == []


def test_fit_sees_the_percent_signs_and_stores_plain_numbers(capsys):
    assert call("fit", *split(PUT), "--payoff.strike=95%") == 2
    assert "payoff.strike: 95% would be read" in capsys.readouterr().err
    assert call("fit", *split(PUT), "--process.rate=25%", "--process.dividend_yield=0.25", *TINY) == 0
    result = read_result(".")
    assert [warning.split()[0] for warning in result["warnings"]] == ["process.dividend_yield"]
    assert result["contract"]["process"]["init_args"]["rate"] == 0.25


def test_a_series_is_named_in_the_message():
    with pytest.raises(la.InputError, match=r"process.rate: a Series is a curve along its index.*times"):
        la.BlackScholes(100, pd.Series([0.01, 0.02]), 0.2)


def midnight(day):
    return pd.Timestamp(day, tz="Europe/Paris")


def test_midnights_are_whole_days_apart_across_summer_time():
    today, dates = midnight("2027-01-04"), [midnight("2027-07-05"), "2027-10-04"]
    assert la.Exercise(midnight("2028-01-04"), dates, valuation_date=today).times == (182 / 365, 273 / 365, 1)
    hours = la.Exercise(dates[0], 1, valuation_date=today + datetime.timedelta(hours=12)).maturity * 365 * 24
    assert hours == pytest.approx(181.5 * 24 - 1)  # from a time of day, it is the time that passes


def test_a_checkpoint_opens_though_its_contract_would_now_be_refused_or_its_grid_is_an_hour_off():
    exercise = la.Exercise(midnight("2027-07-05"), [midnight("2027-05-05")], valuation_date=midnight("2027-01-04"))
    model = quick(la.BlackScholes(100, 0, 0.2), la.AsianPut(95), exercise, epochs=1, valuation=la.Valuation(64, 64))
    checkpoint = model.snapshot()
    stored = checkpoint["lightning_amer"]
    stored["contract"]["process"]["init_args"]["rate"] = {"times": [1, 2], "values": ["0.05%", 0.08]}
    stored["solution"]["times"] = [max(time - 1 / 8760, 0) for time in stored["solution"]["times"]]
    torch.save(checkpoint, "old.ckpt")
    assert la.load("old.ckpt").predict([[90.0, 91, 2]], "2027-07-05").value == 4
    opened = la.MethodII.load_from_checkpoint("old.ckpt").problem
    assert opened.times == model.problem.times and "among percentages" in opened.warnings[0]
    assert call("test", "--ckpt_path=old.ckpt", "--model.valuation.report=false") == 0
