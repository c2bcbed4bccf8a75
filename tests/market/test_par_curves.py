"""Curves from par quotes, inline and from files."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import yaml
from benchmarks.random_markets import curves, random_case
from helpers import assert_holds, paid_today, quick
from oracles.booked import TODAY, years

import lightning_amer as la
from lightning_amer.problem.problem import Problem

TENORS = ["1Y", "2Y", "5Y", "7Y", "10Y"]
ESTR = {"index": "ESTR", "tenors": TENORS, "par_rates": [0.024, 0.025, 0.027, 0.0285, 0.03]}
EURIBOR = {"tenors": TENORS, "par_rates": [0.026, 0.027, 0.0295, 0.031, 0.0325]}
OWN = la.Exercise(valuation_date="2027-01-04")
TERMS = {"day_count": "30/360", "index": "EURIBOR6M"}
SWAP = la.Swap(0.031, "2027-06-08", "2035-06-08", 1, "payer", 1e4, **TERMS)


def market(rate=ESTR, euribor=EURIBOR):
    return la.HullWhite(rate, 0.03, 0.008, projection={"EURIBOR6M": euribor})


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("seed", range(30))
def test_quoted_swaps_are_at_par_on_quantlibs_discount_factors(seed):
    case = random_case(seed)
    process, _, exercise = case.contract
    assert max(abs(paid_today(process, swap, exercise)) for swap in case.quoted_swaps()) < 1e-6  # basis points
    problem, theirs = Problem(*case.contract), curves(case.quotes)
    assert problem.curves()["largest_error"] < 1e-8 and not problem.warnings
    for quote in problem.curves()["quotes"]:
        expected = theirs[quote["curve"]].discount(ql.DateParser.parseISO(quote["maturity"]))
        assert quote["discount_factor"] == pytest.approx(expected, abs=1e-10)
    for day in (TODAY + 40, TODAY + 1_000, TODAY + 15_000):
        assert problem.simulator.discount(years(day)) == pytest.approx(next(iter(theirs.values())).discount(day))


def test_a_bermudan_has_the_reference_value_and_par_risk():
    """The references are from a grid, on QuantLib's curves."""
    swaption = la.Swaption(0.033, "2029-01-08", "2036-01-08", 1, "payer", 1e4, notice_days=2, **TERMS)
    result = quick(market(), swaption, OWN, epochs=2, valuation=la.Valuation(8_192, 512, outcomes=False)).result
    assert_holds(result, 374.43, 0.5, error=0.01)
    value, error, _ = risk = result.greeks["par_dv01"]
    assert risk.labels == [f"{name} {tenor}" for name in ("ESTR", "EURIBOR6M") for tenor in TENORS]
    misses = np.abs(np.subtract(value[5:], [0, -0.646, -1.061, 0.671, 3.922]))
    assert (misses <= 3 * np.array(error[5:]) + 5e-4).all() and max(error) < 0.05
    assert sum(value) == pytest.approx(1e-4 * result.greeks["rho"].value, rel=1e-3)
    assert "at EURIBOR6M 2Y" in str(result) and "at EURIBOR6M 1Y" not in str(result)


def test_a_quoted_swap_has_risk_to_its_own_quote_alone_and_that_is_its_annuity():
    result = la.price(market(), la.Swap(0.0295, "2027-01-06", "2032-01-06", 1, "payer", 1e8, **TERMS), OWN)
    (annuity,) = (each["annuity"] for each in result.curves["quotes"] if each["quoted"] == 0.0295)
    assert result.greeks["par_dv01"].value == pytest.approx([0] * 7 + [1e4 * annuity, 0, 0], abs=0.01)


def test_par_yields_give_bonds_at_par_and_need_no_date():
    curve = {"tenors": ["3M", "2Y", "10Y"], "par_yields": ["4.4%", "4.1%", "4.3%"], "frequency": 2}
    bond = la.CallableBond("4.3%", "2027-01-04", "2037-01-04", 2, day_count="ACT/ACT ICMA")
    assert paid_today(la.HullWhite(curve, 0.03, 0.01), bond, OWN) == pytest.approx(100, abs=1e-9)
    discount = Problem(la.BlackScholes(36, curve, 0.2), la.Put(40), la.Exercise(1, 2)).simulator.discount
    assert discount(0.25) == pytest.approx(1 / (1 + 0.044 / 4))
    assert 0.0205 * sum(map(discount, (0.5, 1, 1.5, 2))) + discount(2) == pytest.approx(1)


def test_a_curves_own_conventions_and_an_overnight_quote_are_heeded():
    curve = {"index": "SOFR", "tenors": ["ON", "1W", "3Y"], "par_rates": [0.04, 0.041, 0.037], "frequency": 2}
    process = la.HullWhite(curve | {"payment_lag": 2}, 0.03, 0.0)
    swap = la.Swap(0.037, "2027-01-06", "2030-01-06", 2, "payer", day_count="ACT/360", payment_lag=2, index="SOFR")
    assert abs(paid_today(process, swap, OWN)) < 1e-14
    assert Problem(process, swap, OWN).simulator.discount(1 / 365) == pytest.approx(1 / (1 + 0.04 / 360), abs=1e-15)


@pytest.mark.parametrize(
    ("text", "rate", "euribor"),
    [
        (
            "Tenor,ESTR,Euribor 6M\n1Y,2.4,2.6\n2Y,2.5,2.7\n5Y,2.7,2.95\n7Y,2.85,3.1\n10Y,3,3.25\n",
            "{file: q.csv, column: ESTR, quotes: par_rates, unit: percent, index: ESTR}",
            "{file: q.csv, column: Euribor 6M, quotes: par_rates, unit: percent}",
        ),
        (
            "Index;Tenor;Swap rate (%)\n"
            + "".join(
                f"{name};{tenor};{100 * rate:.2f}\n".replace(".", ",")
                for name, curve in (("\N{EURO SIGN}STR", ESTR), ("6M Euribor", EURIBOR))
                for tenor, rate in zip(TENORS, curve["par_rates"], strict=True)
            ),
            "{file: q.csv, index: ESTR}",
            "q.csv",
        ),
    ],
)
def test_a_sheet_of_quotes_gives_the_inline_curves(text, rate, euribor):
    Path("q.csv").write_text(text, "utf-8")
    process = market(yaml.safe_load(rate), yaml.safe_load(euribor))
    assert paid_today(process, SWAP, OWN) == pytest.approx(paid_today(market(), SWAP, OWN), abs=1e-9)
    problem = Problem(process, SWAP, OWN)
    assert not problem.warnings and Problem.from_spec(problem.spec(), 1).spec() == problem.spec()


def test_a_quote_that_is_not_available_is_named():
    Path("q.csv").write_text("Tenor,ESTR,Euribor\n1M,2%,\n2Y,2%,#N/A\n5Y,2%,3%\n")
    process = market(ESTR, {"file": "q.csv", "column": "Euribor", "quotes": "par_rates"})
    assert Problem(process, SWAP, OWN).warnings == ["q.csv: the curve is built without 2Y, which had no quote."]


def test_quotes_from_a_months_last_business_day_may_run_to_months_ends():
    """The spot date is Friday 26 February."""
    curve = {"index": "SOFR", "tenors": ["1M", "6M", "2Y", "5Y"], "par_rates": [0.04] * 4, "end_of_month": True}
    swap = la.Swap(0.04, "2027-02-26", "2032-02-29", 1, "payer", day_count="ACT/360", end_of_month=True, index="SOFR")
    contract = la.HullWhite(curve, 0.03, 0.01), swap, la.Exercise(valuation_date="2027-02-24")
    maturities = [quote["maturity"] for quote in Problem(*contract).curves()["quotes"]]
    assert maturities == ["2027-03-31", "2027-08-31", "2029-02-28", "2032-02-27"] and abs(paid_today(*contract)) < 1e-14


def test_tenors_are_read_beside_maturities():
    Path("q.csv").write_text("Tenor,Maturity,Par rate (%)\n1Y,2028-01-06,2.6\n5Y,2032-01-06,2.9\n")
    assert market(ESTR, "q.csv").projection == {"EURIBOR6M": {"tenors": ["1Y", "5Y"], "par_rates": [0.026, 0.029]}}


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("Type,Tenor,Par rate\nDeposit,6M,2%\nFRA,9M,2%\n", {}, "line 3: 'FRA' is no deposit or swap"),
        ("Tenor,ESTR,Euribor 6M\n1Y,2%,3%\n", {"column": "ESTR", "quotes": "par_rates"}, "that of EURIBOR6M"),
        ("Tenor,Rate\n1Y,2%\n", {}, "quotes: par_rates instead"),
    ],
)
def test_a_sheet_that_may_hold_something_else_is_refused(text, keys, words):
    Path("q.csv").write_text(text)
    with pytest.raises(la.InputError, match=words):
        market(ESTR, {"file": "q.csv", **keys})


def test_the_unit_in_the_name_of_a_series_is_never_dropped_in_silence():
    series = pd.Series([0.02, 0.05], ["1Y", "5Y"], name="Rate (%)")
    (warning,) = Problem(market(ESTR, {"zero_rates": series}), SWAP, OWN).warnings
    assert "Divide it by 100" in warning
    for arguments in ({"projection": {"SARON": {"par_rates": series}}}, {"fixings": {"SARON": series}}):
        with pytest.raises(la.InputError, match="Divide it by 100"):
            la.HullWhite(0.01, 0.03, 0.01, **arguments)
    with pytest.raises(la.InputError, match="not zero rates"):
        market(ESTR, {"zero_rates": series.rename("Par rate")})


def test_a_series_of_quotes_gives_the_inline_curve():
    series = pd.Series(EURIBOR["par_rates"], TENORS)
    assert paid_today(market(ESTR, {"par_rates": series}), SWAP, OWN) == paid_today(market(), SWAP, OWN)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"par_rates": [0.024, 0.025, 0.027, 0.285, 0.03]}, "no curve gives back 7Y at 28.5% after 5Y"),
        ({"par_rates": [2.4, 2.5, 2.7, 2.85, 3]}, "write 0.024 or 2.4%"),
        ({"par_rates": [0.024]}, "5 tenors but 1 quotes"),
        ({"tenors": ["1Y", "12M", "5Y", "7Y", "10Y"]}, "tenors"),
        ({"index": None}, "need the index"),
        ({"index": "ESTRR"}, "did you mean ESTR"),
        ({"index": "SOFR"}, "use CrossAsset"),
        ({"index": "EURIBOR6M"}, "already"),
        ({"interpolation": "cubic"}, "unknown key"),
    ],
)
def test_quotes_that_admit_no_curve_are_refused_by_name(changes, words):
    with pytest.raises(la.InputError, match=words):
        Problem(market(ESTR | changes), SWAP, OWN)


def test_a_quote_that_needs_an_odd_forward_rate_is_named():
    (warning,) = Problem(market(ESTR | {"par_rates": [0.024, 0.025, 0.027, 0.0585, 0.06]}), SWAP, OWN).warnings
    assert "7Y at 5.85% after 5Y" in warning


def test_an_equitys_rho_moves_the_quotes():
    def value(shift):
        curve = ESTR | {"par_rates": [each + shift for each in ESTR["par_rates"]]}
        return la.BlackScholes(100, curve, 0.2), la.Forward(100), la.Exercise(3, 1, valuation_date="2027-01-04")

    problem = Problem(*value(0))
    moved = problem.bumped(problem.risks.factors["rho"].moved, 0.01)
    assert math.isclose(moved.simulator.discount(3), Problem(*value(0.01)).simulator.discount(3), rel_tol=1e-12)
