"""Step-ups, sinking funds, settlement, yields, floating coupons, soft calls, and terms that change by date."""

import datetime
import itertools
import math

import numpy as np
import pytest
import QuantLib as ql
import torch
import yaml
from benchmarks import random_terms
from helpers import NO_ESTIMATES, TINY, assert_covered, assert_holds, bounds_only, call, paid_today, quick, read_result
from oracles import further_terms, lattice
from oracles.booked import Coupon, Market, Redemption, bond_value

import lightning_amer as la
from lightning_amer.contracts.rates.soft_call import TriggerDays
from lightning_amer.inputs import specs
from lightning_amer.kernel import decisions
from lightning_amer.kernel.stages import Turn
from lightning_amer.problem.problem import Problem
from lightning_amer.problem.spans import SpannedTurn

RATES, OWN = la.HullWhite(0.04, 0.03, 0.01), la.Exercise(valuation_date="2027-01-04")
SHARE = la.BlackScholes(58, 0.04, 0.35)
WINDOW = [{"start": 0.25, "end": 1, "price": 100}]


@pytest.mark.parametrize(("kind", "seed"), [*((kind, 0) for kind in random_terms.KINDS), ("floating_bond", 1)])
def test_a_random_contract_with_the_further_terms_holds_the_grids_value(kind, seed):
    case = random_terms.random_case(kind, seed)
    result = quick(*case.contract, epochs=1, valuation=bounds_only(4_096, 128)).result
    assert_holds(result, case.value, (2e-2 if kind == "swing" else 1e-3) * abs(case.value))


# Bonds


def test_the_us_day_count_takes_februarys_end_for_the_thirtieth():
    bond = la.CallableBond(0.09, "2026-08-31", "2030-08-31", 2, "30/360 US", end_of_month=True)
    result = la.price(RATES, bond, la.Exercise(valuation_date="2027-03-15"), valuation=bounds_only())
    assert (result.price, result.accrued) == pytest.approx((116.0842, 0.375), abs=5e-5)


@pytest.mark.parametrize("day", [1, 2, 3, 4, 10, 11, 14, 15, 16])
def test_the_quote_around_a_coupon_is_quantlibs(day):
    """The coupon of 15 June goes ex on the 4th, and a trade settles two business days later."""
    today, calendar, counter = ql.Date(day, 6, 2027), ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
    schedule = ql.MakeSchedule(ql.Date(15, 6, 2026), ql.Date(15, 6, 2029), ql.Period("1Y"))
    theirs = ql.FixedRateBond(
        2,
        100,
        schedule,
        [0.05, 0.06, 0.07],
        counter,
        ql.Following,
        100,
        ql.Date(),
        calendar,
        ql.Period(7, ql.Days),
        calendar,
    )
    settles, curve = calendar.advance(today, 2, ql.Days), ql.FlatForward(today, 0.05, ql.Actual365Fixed())
    terms = {
        "calendar": "TARGET",
        "convention": "unadjusted",
        "settlement_days": 2,
        "ex_coupon_days": 7,
        "spread": 0.01,
    }
    ours = la.CallableBond([0.05, 0.06, 0.07], "2026-06-15", "2029-06-15", 1, "30/360", **terms)
    result = la.price(RATES, ours, la.Exercise(valuation_date=today.ISO()), valuation=bounds_only())
    clean = ql.BondFunctions.cleanPrice(theirs, curve, settles)
    assert (result.clean_price, result.accrued) == pytest.approx((clean, theirs.accruedAmount(settles)), abs=1e-9)
    assert result.settlement["date"] == settles.ISO()
    priced = ql.BondFunctions.cleanPrice(
        theirs, result.yields["maturity"]["value"], counter, ql.Compounded, ql.Annual, settles
    )
    assert priced == pytest.approx(clean, abs=1e-7)


def test_yields_to_each_call_and_the_risk_at_the_oas():
    calls = [{"date": 1, "price": 104}, {"date": 2, "price": 100}]
    result = quick(RATES, la.CallableBond(0.06, 0, 5, 1, calls=calls, market_price=101), la.Exercise(), epochs=1).result
    first, second = (each["value"] for each in result.yields["calls"])
    assert first == pytest.approx(110 / 101 - 1) and 6 / (1 + second) + 106 / (1 + second) ** 2 == pytest.approx(101)
    assert result.yields["worst"]["date"] == 2 and result.yields["worst"]["value"] == second

    days = [ql.Date(4, 1, 2027) + 365 * year for year in range(6)]
    coupons = [Coupon(start, end, end, 1, 100, 0.06) for start, end in itertools.pairwise(days)]
    rights = [Redemption(*[days[each["date"]]] * 3, each["price"]) for each in calls]
    markets = (Market([1], [0.04 + shift], [0.03], [0.01]) for shift in (-0.0025, 0, 0.0025))
    down, level, up = (bond_value(market, coupons, rights, False, result.oas["value"]) for market in markets)
    assert level == pytest.approx(101, abs=3e-3)
    truths = {"duration": (down - up) / level / 0.005, "convexity": (down + up - 2 * level) / level / 0.0025**2}
    for name, truth in truths.items():
        low, high = result.at_oas[name]["low"], result.at_oas[name]["high"]
        assert abs(truth - (low + high) / 2) < high - low < 0.1 * abs(truth)


def test_a_floater_in_mid_life_with_no_margin_is_worth_its_next_coupon_and_par():
    market = la.HullWhite(0.03, 0.03, 0.01, fixings={"EURIBOR6M": {"2026-11-12": 0.055}})
    bond = la.FloatingBond("EURIBOR6M", "2026-11-16", "2028-05-16", 2, cap=[0.05, 0.9, 0.9])
    result = quick(market, bond, OWN, epochs=1).result
    assert result.accrued == pytest.approx(5 * 49 / 360)
    assert_holds(result, (100 + 5 * 182 / 360) * math.exp(-0.03 * 133 / 365), 0.01)


FLOATER = {"index": "EURIBOR6M", "start": "2027-02-15", "end": "2029-02-15", "frequency": 2}
FIXED = {"coupon": 0.05, "start": 0, "end": 3, "frequency": 1}


@pytest.mark.parametrize(
    ("kind", "terms", "message"),
    [
        (la.CallableBond, FIXED | {"coupon": [0.03, 0.04]}, "payoff.coupon: has 2 items for 3 periods"),
        (la.CallableBond, FIXED | {"notional": [50, 80, 100]}, "payoff.notional: a bond's can only fall"),
        (la.FloatingBond, FLOATER | {"frequency": 4}, "EURIBOR6M is paid 2 time"),
        (la.FloatingBond, FLOATER | {"coupon": 0.01}, "What is added to the index is payoff.margin"),
        (la.FloatingBond, FLOATER | {"floor": 0.03, "cap": 0.02}, "payoff.floor: it is above"),
        (la.FloatingBond, FLOATER | {"calls": [{"date": "2028-01-10", "price": 100}]}, "is no coupon date"),
        (la.FloatingBond, FLOATER | {"calls": [{"date": "2028-08-15", "price": 100}], "notice_days": 200}, "shorten"),
        (la.FloatingBond, FLOATER | {"start": "2026-08-15"}, "the fixing of EURIBOR6M on 2026-08-13 is missing"),
    ],
)
def test_bad_terms_of_a_bond_are_refused(kind, terms, message):
    with pytest.raises(la.InputError, match=message):
        Problem(RATES, kind(**terms), OWN)


def test_a_call_on_a_weekend_can_be_recorded_and_is_not_lost():
    terms = {"coupon": 0.08, "start": "2026-11-15", "end": "2028-05-15", "frequency": 2, "notice_days": 10}
    terms |= {"calendar": "TARGET", "convention": "unadjusted", "day_count": "30/360"}
    terms |= {"calls": [{"date": "2027-05-15", "price": 101}]}
    called = la.Exercise(valuation_date="2027-05-10", called_on="2027-05-03")
    assert paid_today(RATES, la.CallableBond(**terms), called) == pytest.approx(105 * math.exp(-0.04 * 7 / 365))
    dates = la.Exercise(valuation_date="2027-05-03", dates=["2028-05-15"])
    problem = Problem(SHARE, la.Convertible(**terms, conversion_ratio=0.5), dates)
    assert problem.decision(problem.start(1), 0).rewards[1].item() == pytest.approx(105, abs=0.2)


SEASONED = {"coupon": 0.07, "start": "2025-06-15", "end": "2029-06-15", "frequency": 2, "day_count": "30/360"}


def test_a_call_before_settlement_gives_no_false_spread():
    bond = la.CallableBond(
        **SEASONED, calls=[{"date": "2027-06-15", "price": 100}], settlement_days=2, market_price=99.9
    )
    result = quick(RATES, bond, la.Exercise(valuation_date="2027-06-15"), epochs=1).result
    times = np.array([183, 366, 549, 731]) / 365 - 2 / 365
    dirty = np.exp(-(0.04 + result.oas["value"]) * times) @ [3.5, 3.5, 3.5, 103.5]
    assert dirty - 7 * 2 / 360 == pytest.approx(99.9, abs=0.01)
    with pytest.raises(la.InputError, match="when the bond has ended"):
        called = la.Exercise(valuation_date="2027-06-14", called_on="2027-06-10")
        Problem(RATES, specs.varied(bond, notice_days=5), called)


def test_the_yield_to_a_sure_call_in_an_ex_coupon_period_is_the_curves():
    bond = la.CallableBond(**SEASONED, calls=[{"date": "2027-06-11", "price": 100}], ex_coupon_days=7, notice_days=5)
    result = quick(RATES, bond, la.Exercise(valuation_date="2027-06-08", called_on="2027-06-06")).result
    assert result.yields["worst"]["value"] == pytest.approx(0.04, abs=0.003)


# Convertibles


def test_a_hazard_may_be_a_file_of_chances_of_survival(tmp_path):
    (file := tmp_path / "issuer.csv").write_text("time,survival\n1,0.98\n2,0.95\n")
    problem = Problem(SHARE, la.Convertible(0.04, 0, 2, 1, 1, hazard=str(file)), la.Exercise(2, 2))
    assert problem.quote.bond_floor == pytest.approx(4 * 0.98 * math.exp(-0.04) + 104 * 0.95 * math.exp(-0.08))


def test_a_called_convertible_is_an_option_on_the_call_price_until_its_notice_ends():
    calls = [{"date": "2027-07-15", "price": 104}]
    bond = la.Convertible(**SEASONED, conversion_ratio=1.8, calls=calls, notice_days=30, trigger=500)
    exercise = la.Exercise(valuation_date="2027-06-25", dates=["2029-06-15"], called_on="2027-06-15")
    cash, years = 104 + 7 / 12, 20 / 365
    option = lattice.Lattice(lattice.call(cash / 1.8), 58, 0.04, 0.35, [years]).value
    assert_holds(quick(SHARE, bond, exercise, epochs=2).result, cash * math.exp(-0.04 * years) + 1.8 * option, 0.2)


def test_todays_put_is_not_called_a_conversion():
    bond = la.Convertible(0.01, 0, 1, 1, 0.5, puts=[{"start": 0, "end": 0.1, "price": 100}])
    result = quick(SHARE, bond, la.Exercise(1, 1), epochs=1).result
    assert result.decision_today["is_put"] and "put; put pays 100" in str(result)


def test_a_trigger_that_lacks_its_sign_gets_a_warning():
    bond = la.Convertible(0.01, 0, 1, 1, 2.5, calls=WINDOW, trigger=130)
    assert any("325% of the conversion price" in text for text in Problem(SHARE, bond, la.Exercise(1, 4)).warnings)


def test_the_days_that_a_call_still_needs_are_those_found_by_trying():
    days, histories = TriggerDays([3, 5], None), list(itertools.product((0, 1), repeat=5))
    needed = [next(k for k in range(6) if sum(((1,) * k + past)[:5]) >= 3) for past in histories]
    assert days.memory(torch.tensor(histories).float())[:, 1].tolist() == needed


def test_a_soft_call_counts_the_closes_of_the_dates_that_have_passed():
    dates = [str(datetime.date(2027, 1, 1) + datetime.timedelta(k)) for k in range(8)]
    calls = [{"start": dates[0], "end": dates[-1], "price": 100}]
    bond = la.Convertible(0, dates[0], dates[-1], 1, 2, calls=calls, trigger="130%", trigger_days=[3, 4])

    def problem(closes):
        market = la.BlackScholes(66, 0.04, 0.35, names=["A"], fixings={"A": dict(zip(dates, closes, strict=False))})
        return Problem(market, bond, la.Exercise(dates=dates, valuation_date=dates[4]))

    for closes, may_call in (([70, 60, 65, 66], True), ([70, 70, 64, 60], False)):
        call_price = problem(closes).decision(problem(closes).start(1), 0).rewards[1].item()
        assert call_price == (100 if may_call else math.inf)
    with pytest.raises(la.InputError, match="observed the spots on 2027-01-04"):
        problem([70, 70, 70])


def test_a_trigger_in_percent_keeps_its_sign_in_what_a_run_stores(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := tmp_path)
    terms = f"coupon: 3%, start: 0, end: 1, frequency: 2, conversion_ratio: 2, calls: {WINDOW}, trigger: 130%"
    process = "process: {class_path: BlackScholes, spot: 58, rate: 4%, volatility: 35%}"
    (folder / "bond.yaml").write_text(
        f"{process}\npayoff: {{class_path: Convertible, {terms}}}\nexercise: {{maturity: 1, dates: 4}}"
    )
    assert call("fit", "--config=bond.yaml", *TINY, *NO_ESTIMATES) == 0
    (saved,) = folder.glob("lightning_logs/*/config.yaml")
    stored = yaml.safe_load(saved.read_text()), read_result(folder)["contract"]
    assert [each["payoff"]["init_args"]["trigger"] for each in stored] == ["130%", "130%"]


def test_the_hazards_greeks_are_the_grids():
    def value(first=0.02, second=0.06):
        hazards = [first, first, second, second]
        return further_terms.DatedConvertible(
            40, 0.04, 0.3, 0, 0.5, [0.03] * 4, [100] * 4, [2] * 4, hazards, 0.4, 9, 1, (1, 1), range(4)
        ).value(601)

    bond = la.Convertible(0.03, 0, 2, 2, 2, hazard={"times": [1, 2], "values": [0.02, 0.06]}, recovery=0.4)
    valuation = la.Valuation(16_384, 256, hedge=False, outcomes=False)
    greeks = quick(la.BlackScholes(40, 0.04, 0.3), bond, la.Exercise(2, 4), epochs=1, valuation=valuation).result.greeks
    first, second = (
        (value(first=0.021) - value(first=0.019)) / 0.002,
        (value(second=0.061) - value(second=0.059)) / 0.002,
    )
    assert_covered(greeks, {"hazard": first + second, "hazard_by_point": first}, {"hazard": 1, "hazard_by_point": 1})


def test_the_summary_says_when_a_call_today_forces_conversion():
    bond = la.Convertible(0.05, 0, 1, 2, 2, calls=[{"start": 0, "end": 1, "price": 100}])
    result = quick(SHARE, bond, la.Exercise(1, 2), epochs=1).result
    assert result.price == pytest.approx(116) and result.decision_today["forced_by_call"]
    assert "the issuer should call, which forces conversion" in repr(result)


@pytest.mark.parametrize(
    ("market", "terms", "message"),
    [
        (SHARE, {"trigger_days": [20, 30]}, "payoff.trigger_days: it counts the dates above payoff.trigger"),
        (SHARE, {"trigger": 65, "trigger_days": [30, 20]}, "write the smaller number first"),
        (SHARE, {"conversion_ratio": {"times": [0.25, 0.5], "values": [2, 1.9]}}, "there is none after 0.5"),
        (SHARE, {"conversion": {"start": 0.75, "end": 0.5}}, "payoff.conversion: it starts after"),
        (la.Heston(58, 0.04, 0.04, 0.04, 1, 0.3, -0.5), {"notice_days": 30}, "priced under BlackScholes"),
    ],
)
def test_bad_terms_of_a_convertible_are_refused(market, terms, message):
    with pytest.raises(la.InputError, match=message):
        bond = la.Convertible(**FIXED | {"end": 1, "conversion_ratio": 2, "calls": WINDOW} | terms)
        Problem(market, bond, la.Exercise(1, 4))


# Storage and swing


@pytest.mark.parametrize("final", [None, 0, 25])
def test_spans_decide_as_going_through_every_action_does(final):
    sloping = {"inventories": [0, 30, 60], "rates": [25, 10, 0], "between": "linear"}
    store = la.Storage(60, sloping, 17, 5, final, 0.3, 0.2, unit=1, injection_fuel=0.05)
    problem = Problem(la.MeanReverting(10, 0.03, 4, 0.5, shift=30), store, la.Exercise(1, 4))
    state, generator = torch.linspace(-20, 40, 33)[:, None], torch.Generator().manual_seed(0)
    for step in range(1, 5):
        (turn,), after = problem.stage(state, step).turns, 100 * torch.randn(61, 33, generator=generator).double()
        assert isinstance(turn, SpannedTurn)
        chosen, best = decisions.best_choice(turn, after), decisions.best_worth(Turn(*turn), after)
        for found in (
            decisions.best_worth(turn, after),
            *(decisions.chosen_worth(each, after, chosen) for each in (turn, Turn(*turn))),
        ):
            torch.testing.assert_close(found, best, rtol=0, atol=1e-3)


def test_ratchets_that_slope_get_a_fine_round_unit_and_a_warning():
    injection, withdrawal = (
        {"inventories": [0, 100], "rates": each, "between": "linear"} for each in ([60, 20], [50, 90])
    )
    problem = Problem(la.MeanReverting(20, 0.03, 6, 0.6), la.Storage(100, injection, withdrawal), la.Exercise(1, 3))
    assert problem.timetable.switching.volumes.unit == 0.5
    assert "the rates that slope are rounded down, by 0.36%" in problem.warnings[0]


def test_a_strike_by_month_must_cover_every_date_and_an_outage_drops_its_own():
    def worth(strike, today="2027-03-31", **more):
        swing = la.Swing(strike, [0, 1], [0, 9], taken=0, **more)
        exercise = la.Exercise(dates=["2027-03-31", "2027-04-01"], valuation_date=today)
        return Problem(la.MeanReverting(30, 0, 4, 0.5), swing, exercise)

    by_month = {"times": ["2027-03", "Apr-27"], "values": [28, 25]}
    problem = worth(by_month)
    assert [problem.stage(problem.start(1), step).rewards[1].item() for step in (0, 1)] == [2, 5]
    assert worth(by_month, outages=[{"date": "2027-03-31"}]).grid.dates == (1 / 365,)
    for month, message in (("2027-03", "none after 2027-03-31"), ("2027-04", "no value for 2027-03-31")):
        with pytest.raises(la.InputError, match=message):
            worth({"times": [month], "values": [28]})


def test_hours_are_counted_as_a_stopwatch_does():
    ends = {"start": "2027-03-28 00:00+01:00", "end": "2027-03-29 00:00+02:00"}
    exercise = la.Exercise(dates=ends | {"tenor": "1H"}, valuation_date="2027-03-27 12:00+01:00")
    assert np.array(exercise.times) * 8_760 == pytest.approx(np.arange(13, 36))
    with pytest.raises(la.InputError, match="with a time of day"):
        la.Exercise(dates={"start": "2027-03-28", "end": "2027-03-29", "tenor": "1H"}, valuation_date="2027-03-27")


@pytest.mark.parametrize("delivery", [0, 1 / 12])
def test_a_fitted_volatility_gives_back_options_at_the_money(delivery):
    """The oracle integrates over both factors, whose covariance it sums day by day."""
    speeds, quotes = np.array([8, 0.5]), {"times": [0.25, 0.5], "implied": [0.6, 0.5]}
    market = la.MeanReverting(30, 0, speeds, [quotes, 0.2], 0.3, delivery=delivery)
    fitted = Problem(market, la.Call(30), la.Exercise(0.5, 2))._model.model._factors.volatilities[0].values
    normals = np.stack(np.meshgrid(*[np.linspace(-6, 6, 201)] * 2)).reshape(2, -1)
    weights = np.exp(-(normals**2).sum(0) / 2)
    for expiry, quote in zip(*quotes.values(), strict=True):
        times = (np.arange(1_000) + 0.5) * expiry / 1_000
        moves = np.stack([np.where(times < 0.25, *fitted), 0 * times + 0.2]) * np.exp(-np.outer(speeds, expiry - times))
        root = np.linalg.cholesky(moves @ moves.T * [[1, 0.3], [0.3, 1]] * expiry / 1_000)
        loadings = np.exp(-np.outer((np.arange(30) + 0.5) / 30 * delivery, speeds)) @ root
        mean = np.exp(loadings @ normals - (loadings**2).sum(1, keepdims=True) / 2).mean(0)
        black = math.erf(quote * math.sqrt(expiry / 8))
        assert np.average((mean - 1).clip(0), weights=weights) == pytest.approx(black, rel=2e-4)


def test_a_negative_forward_needs_a_shift_and_then_has_its_delta():
    with pytest.raises(la.InputError, match=r"set process\.shift"):
        la.MeanReverting(-5, 0, 4, 0.5)
    contract = la.MeanReverting(-5, 0, 4, 0.2, shift=50), la.Forward(2), la.Exercise(1, 1, min_rights=1)
    result = quick(*contract, epochs=1, valuation=la.Valuation(4_096, 64)).result
    assert_holds(result, -7, 0.1)
    assert_covered(result.greeks, {"forward_delta": 1}, {"forward_delta": 0.05})


def test_a_limit_on_a_bare_date_holds_in_all_its_hours():
    hours = ["2027-06-07 00:00", "2027-06-07 01:00", "2027-06-07 02:00", "2027-06-08 00:00", "2027-06-08 01:00"]
    market = la.MeanReverting({"times": hours, "values": [50, 10, 90, 20, 25]}, 0, 1000, 0.01)
    store = la.Storage(1, 1, 1, final=0, limits=[{"date": "2027-06-07", "most": 0}])
    result = quick(market, store, la.Exercise(valuation_date="2027-06-06", dates=hours), epochs=1).result
    assert_holds(result, 5, 0.5)


@pytest.mark.parametrize(
    "dates",
    [
        {"start": "2027-03-28 01:00+01:00", "end": "2027-03-28 04:00+02:00", "tenor": "1H"},
        ["2027-10-31 02:00+02:00", "2027-10-31 02:00+01:00"],
    ],
)
def test_hours_with_time_zones_need_a_valuation_date_with_one(dates):
    with pytest.raises(la.InputError, match="valuation_date needs a time and one too"):
        la.Exercise(valuation_date="2027-03-28", dates=dates)
    assert la.Exercise(valuation_date="2027-03-28 00:00+01:00", dates=dates).times[1:]
