"""A book in a market of par quotes: its par risk, its scenarios, its day's explanation and its netting sets."""

import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exposures import assert_holds, measured
from helpers import paid_today

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.trade import identity
from lightning_amer.problem.problem import Problem

TENORS = ["1Y", "2Y", "5Y", "10Y"]
ESTR, EURIBOR = np.array([0.024, 0.025, 0.027, 0.03]), np.array([0.026, 0.027, 0.0295, 0.0325])
TODAY = la.Exercise(valuation_date="2027-03-15")
GRID = {
    "expiries": ["3M", "2Y", "5Y"],
    "tenors": ["1Y", "10Y"],
    "normal": [[0.005, 0.0065], [0.0075, 0.007], [0.008, 0.007]],
}
SWAPS = {
    "term": {"index": "EURIBOR6M", "day_count": "30/360", "start": "2026-03-16", "end": "2033-03-16"},
    "overnight": {"index": "ESTR", "day_count": "ACT/360", "start": "2026-03-16", "end": "2031-03-16"},
}
COMMON = {"strike": 0.03, "frequency": 1, "side": "payer", "notional": 1e8}
DAYS = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2026-03-02", "2027-03-12")]
DAYS = [day for day in DAYS if day not in ("2026-04-03", "2026-04-06", "2026-05-01", "2026-12-25", "2027-01-01")]
FIXINGS = {"ESTR": dict.fromkeys(DAYS, 0.022), "EURIBOR6M": {"2026-09-14": 0.02, "2027-03-12": 0.027}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arguments(estr=ESTR, euribor=EURIBOR, **others):
    rate, projection = ({"tenors": TENORS, "par_rates": each.tolist()} for each in (estr, euribor))
    curves = {"rate": rate | {"index": "ESTR"}, "projection": {"EURIBOR6M": projection}}
    return curves | {"mean_reversion": 0.03, "volatility": 0.007, "fixings": FIXINGS} | others


def book(process, today="2027-03-15", trades=SWAPS, greeks=False, **options):
    rows = pd.DataFrame(
        [{"trade": name} | {f"payoff.{k}": x for k, x in terms.items()} for name, terms in trades.items()]
    )
    config = {"process": {"class_path": "HullWhite", **process}, "payoff": {"class_path": "Swap", **COMMON}}
    config |= {"exercise": {"valuation_date": today}, "model": {"valuation": {"greeks": greeks, "report": greeks}}}
    return la.book(rows, config, **options)


def value(**market):
    return sum(
        paid_today(la.HullWhite(**arguments(**market)), la.Swap(**COMMON, **each), TODAY) for each in SWAPS.values()
    )


def test_a_books_par_risk_is_the_change_when_each_quote_moves():
    risk = book(arguments(), greeks=True, output="out.csv").risk.query("greek == 'par_dv01'").set_index("factor")
    for name, key, quotes in (("ESTR", "estr", ESTR), ("EURIBOR6M", "euribor", EURIBOR)):
        for tenor, move in zip(TENORS, 5e-5 * np.eye(4), strict=True):
            truth = value(**{key: quotes + move}) - value(**{key: quotes - move})
            assert risk.loc[f"{name} {tenor}", "value"] == pytest.approx(truth, abs=0.02)
    assert "par_dv01_EURIBOR6M 5Y" in Path("out.csv").read_text()
    assert "EURIBOR6M 5Y" in Path("out_report/report.html").read_text("utf-8")


def test_scenarios_move_the_quotes_by_tenor_and_by_curve():
    Path("moves.csv").write_text(
        "scenario,curve,tenor,shift.rate\nsteep,,10Y,50bp\nsteep,,2Y,-30bp\nbasis,Euribor 6M,,10bp\n"
        "both,ESTR,1Y,0\nboth,ESTR,2Y,10bp\nboth,ESTR,5Y,0\nboth,,,1bp\n"
    )
    found = book(arguments(), scenarios="moves.csv").scenarios
    changes, steep = found[found["trade"].isna()].set_index("scenario")["change"], np.array([-3, -3, 0, 5]) * 1e-3
    assert changes["steep"] == pytest.approx(value(estr=ESTR + steep, euribor=EURIBOR + steep) - value(), abs=0.1)
    assert changes["basis"] == pytest.approx(value(euribor=EURIBOR + 1e-3) - value(), abs=0.1)
    both = value(estr=ESTR + np.array([1, 11, 1, 1]) * 1e-4, euribor=EURIBOR + 1e-4)
    assert changes["both"] == pytest.approx(both - value(), abs=0.1)


def test_a_steepener_of_zero_rates_is_linear_between_its_tenors():
    Path("moves.csv").write_text("scenario,tenor,shift.rate\nsteepener,2Y,-25bp\nsteepener,10Y,50bp\n")
    config = {"process": {"class_path": "HullWhite", "rate": 0.03, "mean_reversion": 0.03, "volatility": 0.007}}
    config |= {"payoff": {"class_path": "CallableBond", "coupon": 0.03, "start": 0, "end": 4.4, "frequency": 1}}
    config["payoff"] |= {"stub": "short_first", "notional": 1e8}
    found = la.book(
        pd.DataFrame({"trade": ["bond"]}), config | {"exercise": la.Exercise()}, scenarios="moves.csv"
    ).scenarios
    times, flows = np.arange(0.4, 5), np.array([1.2e6, 3e6, 3e6, 3e6, 1.03e8])
    truth = flows @ (np.exp(-0.03 * times) * np.expm1(-np.interp(times, [2, 10], [-0.0025, 0.005]) * times))
    assert found["change"][0] == pytest.approx(truth, abs=100)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tenor,shift.volatility\nx,2Y,1bp", "only shift.rate"),
        ("tenor,shift.rate\nx,2,1bp", "such as 6M"),
        ("curve,shift.rate\nx,SOFR,1bp", "no market of the book has a curve SOFR"),
    ],
)
def test_a_scenario_that_cannot_be_placed_is_refused(text, words):
    Path("moves.csv").write_text(f"scenario,{text}\n")
    with pytest.raises(la.InputError, match=words):
        book(arguments(), scenarios="moves.csv")


@pytest.mark.parametrize("today", ["2027-03-16", "2027-03-18"])  # the day of a reset and a payment, and after it
def test_a_day_along_the_forwards_is_all_time_and_cash(today):
    """The bank account earns the overnight forwards, so that is what time gives."""
    monday, elapsed = datetime.date(2027, 3, 15), int(today[-2:]) - 15
    knots = [monday + datetime.timedelta(days) for days in (300, 1_500, 4_000)]

    def growth(day, level):
        return math.exp(np.interp((day - monday).days, [0, 300, 1_500, 4_000], [0, 0.02, 0.11, 0.33]) * level)

    def market(day, fixings):
        rate, projection = (
            {"times": knots, "discount_factors": [growth(day, level) / growth(knot, level) for knot in knots]}
            for level in (1, 1.1)
        )
        return arguments(rate=rate | {"index": "ESTR"}, projection={"EURIBOR6M": projection}, fixings=fixings)

    forward = 360 * (growth(monday + datetime.timedelta(1), 1) - 1)
    fixings = FIXINGS | {"ESTR": FIXINGS["ESTR"] | {f"2027-03-{15 + k}": forward for k in range(elapsed)}}
    before = book(market(monday, FIXINGS), output="monday.csv").prices["price"].sum()
    later = datetime.date.fromisoformat(today)
    found = book(market(later, fixings), today, start_from="monday.csv", explain=True, output="later.csv")
    assert pd.read_csv("later_report/explained.csv")["value"].dtype == float
    parts = found.explained[found.explained["trade"].isna()].set_index("part")["value"]
    cash = found.cash["cash"][0]
    interest = before * (growth(later, 1) - 1) - cash * (growth(later, 1) / growth(datetime.date(2027, 3, 16), 1) - 1)
    assert parts["time"] == pytest.approx(interest, abs=0.5) and parts["cash paid"] == -cash and abs(cash) > 1e6
    assert parts.drop(["last run", "time", "cash paid", "today"]).abs().max() < 0.5


def test_a_swap_keeps_the_name_under_which_the_first_release_stored_it():
    assert identity(specs.plain(la.Swap(0.03, 1, 5, 1, "payer"))) == "f4496770c1c85ea0"


@pytest.mark.parametrize(
    "process",
    [
        la.HullWhite(**arguments(volatility=GRID)),
        pytest.param(la.LiborMarket(0.03, 2, 0.2, fixings=FIXINGS), marks=pytest.mark.slow),
    ],
    ids=["HullWhite", "LiborMarket"],
)
def test_adding_a_trade_leaves_anothers_exposure(process):
    swap = la.Trade(la.Swap(**COMMON, **SWAPS["term"] | {"end": "2030-03-16"}), TODAY)
    terms = {"day_count": "30/360", "notice_days": 2, "index": "EURIBOR6M"}
    tiny = la.Swaption(0.03, "2027-04-19", "2033-04-19", 1, "payer", 1, **terms)
    longer = la.Trade(tiny, la.Exercise("2027-04-19", valuation_date="2027-03-15"))
    dates = ["2027-09-15", "2028-06-01", "2029-06-01"]
    alone = measured(process, {"swap": swap}, dates, paths=8_192)
    joined = measured(process, {"swap": swap, "tiny": longer}, dates, epochs=1, paths=8_192, seed=1)
    one, other = (each["by_trade"]["swap"]["epe"] for each in (alone, joined))
    assert (np.maximum(one["low"], other["low"]) <= np.minimum(one["high"], other["high"])).all()
    assert (np.subtract(other["high"], other["low"]) < 0.1 * np.array(one["value"])).all()
    assert not alone["own_fits"] and list(joined["own_fits"]) == ["tiny"]


def test_a_sets_market_model_follows_no_trades_dates():
    def forwards(start):
        swap = la.Swap(0.03, start, "2030-06-01", 2, "payer", calendar="TARGET", stub="short_last")
        netting = NettingSet(la.LiborMarket(0.03, 2, 0.2), {"swap": la.Trade(swap, TODAY)}, 2, None, 1)
        return netting.market.problem.simulator.event_times()

    assert forwards("2027-05-03") == forwards("2027-07-20") == [k / 2 for k in range(1, 8)]


def test_a_sets_option_is_valued_under_its_model_and_under_its_own_fit():
    process = la.HullWhite(**arguments(volatility=GRID))
    swaption = la.Swaption(
        0.03, "2027-06-17", "2037-06-17", 1, "payer", 1e4, day_count="30/360", notice_days=2, index="EURIBOR6M"
    )
    exercise = la.Exercise("2027-06-17", valuation_date="2027-03-15")
    found = measured(process, [la.Trade(swaption, exercise, -2)], [0], epochs=1, paths=4_096)
    (fit,) = Problem(process, swaption, exercise).repricing()["quotes"]
    swap = la.Swap(**specs.arguments(swaption))
    annuity = (paid_today(process, specs.varied(swap, strike=0.02), TODAY) - paid_today(process, swap, TODAY)) / 0.01
    deviation = fit["quoted"] * math.sqrt(fit["time"])
    score = (fit["strike"] - 0.03) / deviation
    truth = annuity * deviation * (score * math.erfc(-score / 2**0.5) / 2 + math.exp(-(score**2) / 2) / math.tau**0.5)
    own, shared = (found["own_fits"]["1"][key] for key in ("own_fit", "set_model"))
    assert own["value"] == pytest.approx(-2 * truth, rel=0.005)  # Bachelier's, and the model has a slight skew
    assert_holds(found["ene"], -shared["value"], 20)
    assert abs(shared["value"] - own["value"]) > 10 * (own["high"] - own["low"])


@pytest.mark.parametrize("name", SWAPS)
def test_a_swaps_net_exposure_is_the_value_of_what_is_left_to_pay(name):
    """The dates lie between a fixing and its period, and inside a period."""
    terms = COMMON | SWAPS[name] | {"start": "2027-09-16", "end": "2028-03-16"}
    swap = la.Swap(**terms | ({"lookback_days": 5, "lockout_days": 2} if name == "overnight" else {}))
    process = la.HullWhite(**arguments())
    found = measured(process, [la.Trade(swap, TODAY)], ["2027-09-15", "2028-01-10"], paths=8_192)
    epe, ene = found["epe"], found["ene"]
    net = {"low": np.subtract(epe["low"], ene["high"]), "high": np.subtract(epe["high"], ene["low"])}
    assert_holds(net, paid_today(process, swap, TODAY), 20_000)
