"""Storage and swing contracts in real volumes, against a grid."""

import numpy as np
import pytest
from benchmarks.random_decisions import on_a_curve, random_case
from helpers import METHODS, assert_holds, assert_within_errors, bounds_only, quick, untrained
from oracles import switching
from oracles.lattice import even_dates
from oracles.swing import BREACH, SwingGrid, forwards_on

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.rights import intrinsic_value

CURVE, MODEL = {"times": [0.25, 0.5, 0.75, 1], "values": [34, 27, 26, 33]}, (0.03, 8, 0.9)
GAS, MONTHLY = la.MeanReverting(CURVE, *MODEL), la.Exercise(1, 12)


def store(dates=8, final=400, unit=100, **others):
    terms = switching.storage(1000, lambda _: 200, lambda _: 400, 400, final, (0.2, 0.1), unit)
    return on_a_curve(la.Storage(1000, 200, 400, 400, final, 0.2, 0.1, **others), terms, CURVE, dates, *MODEL)


def swing(daily=(600, 1000), total=(6400, 7200), penalty=3, side="buy", dates=8):
    terms = switching.take_or_pay(31, daily, total, penalty, 1 if side == "buy" else -1, 100)
    return on_a_curve(la.Swing(31, daily, total, penalty, side), terms, CURVE, dates, *MODEL)


def test_the_grid_gives_the_reference_value():
    assert swing((100, 300), (11_000, 13_000), dates=52).grid.value == pytest.approx(17_057.2, abs=0.1)


def test_a_stores_price_inventory_and_deltas_are_the_grids():
    """The grid moves half of our unit, so this also shows that whole units lose nothing."""
    case = store()
    result, truths = quick(*case.contract, epochs=3, valuation=la.Valuation(16_384, 256)).result, case.truths()
    assert_holds(result, truths["value"], 25)
    assert result.volumes == {"unit": 200, "rounded": False} and not result.warnings
    assert result.intrinsic_value == pytest.approx(case.grid.intrinsic_value(), rel=1e-5)
    stock = result.expected_inventory
    assert_within_errors(stock["value"], stock["stderr"], case.grid.expected_levels(), 15)
    assert_within_errors(*result.greeks["forward_delta"][:2], truths["forward_delta"], 15)
    assert_within_errors(*result.greeks["vega"][:2], truths["vega"], 300)
    by_month = result.greeks["forward_delta_by_month"]
    assert by_month.labels == [f"month {k}" for k in (2, 3, 5, 6, 8, 9, 11, 12)]
    assert np.add(by_month.value[::2], by_month.value[1::2]) == pytest.approx(result.greeks["forward_delta"].value)


@pytest.mark.parametrize("model", METHODS)
def test_a_take_or_pay_with_a_penalty_holds_the_grids_value(model):
    case = swing()
    result = quick(*case.contract, model, epochs=3, valuation=bounds_only(8_192, 256, outcomes=True)).result
    assert_holds(result, case.grid.value, 60)
    assert case.grid.value > swing(penalty=None).grid.value + 200  # so the penalty has been priced, and not a floor
    take, totals = result.expected_take, case.grid.expected_levels()
    assert_within_errors(take["value"], take["stderr"], np.diff([0, *totals]), 25)
    assert_within_errors(*take["total"].values(), totals[-1], 40)


@pytest.mark.parametrize("case", [store(), swing(side="sell"), random_case("storage", 0)], ids=range(3))
def test_untrained_networks_still_enclose_the_value(case):
    low, high = untrained(case.contract).confidence_interval
    assert low < case.grid.value < high < low + 3 * abs(case.grid.value) + 20_000


@pytest.mark.parametrize("kind", ["storage", "take_or_pay"])
@pytest.mark.parametrize("seed", range(25))
def test_the_moves_and_their_rewards_are_the_grids(kind, seed):
    """With the spots at their forwards there is no sampling error, so any slip in the terms shows."""
    case = random_case(kind, seed)
    assert intrinsic_value(Problem(*case.contract)) == pytest.approx(case.grid.intrinsic_value(), rel=1e-6, abs=1e-6)


def test_limits_by_date_bind_the_inventory_after_each_decision_within_them():
    case = store(limits=[{"date": 0.26, "least": 600}, {"start": 0.6, "end": 0.76, "most": 400}])
    levels = case.grid.terms.levels
    rules = {1: levels >= 600, **dict.fromkeys((3, 4, 5), levels <= 400)}  # the inventory at 0.6 was set at 0.5
    terms = case.grid.terms._replace(allowed=lambda date: rules.get(date, True))
    limited = on_a_curve(case.contract[1], terms, CURVE, 8, *MODEL).grid
    assert BREACH / 2 < limited.value < case.grid.value - 1_000
    assert_holds(quick(*case.contract, epochs=2, valuation=bounds_only(8_192, 256)).result, limited.value, 25)


def test_a_swing_of_whole_units_is_the_contract_with_rights():
    dates, exercise = even_dates(1, 8), la.Exercise(1, 8, rights=5, min_rights=3)
    truth = SwingGrid(lambda spot: spot - 30, dates, forwards_on(dates, *CURVE.values())[0], *MODEL, 5, 3).value
    contracts = (GAS, la.Swing(30, [0, 1], [3, 5]), la.Exercise(1, 8)), (GAS, la.Forward(30), exercise)
    results = [quick(*each, epochs=2, valuation=bounds_only(8_192, 256)).result for each in contracts]
    for result in results:
        assert_holds(result, truth, 0.12)
    assert intrinsic_value(Problem(*contracts[0])) == pytest.approx(intrinsic_value(Problem(*contracts[1])))


def test_todays_nomination_is_the_best_action_and_the_saved_models():
    case = store(dates=4, final=None)
    process, payoff, _ = case.contract
    dear = specs.varied(process, forward={"times": [0.1, 1], "values": [40, 30]})
    result = quick(dear, payoff, la.Exercise(1, 4, at_start=True), epochs=1, valuation=bounds_only(2_048, 128)).result
    assert result.nomination == {"action": "withdraw 400", "volume": -400, "most_lost": result.width}
    assert result.pricer.columns == ["spot", "inventory"]
    assert result.pricer.volume([[40, 400], [40, 200], [40, 0]]).tolist() == [-400, -200, 0]


def test_a_contract_on_its_last_day_is_worth_its_best_action():
    today = la.Exercise(0, 1)
    assert la.price(GAS, la.Storage(10, 2, 3, 5, 3, withdrawal_cost=1), today).price == pytest.approx(2 * 33)
    result = la.price(GAS, la.Swing(36, [1, 5], [8, 20], 2.5, taken=4), today)
    assert (result.price, result.nomination["volume"]) == (pytest.approx(-2 * 4), 4)  # a fifth unit would lose money


def test_what_was_taken_counts_towards_the_total_and_must_be_given():
    days = [f"2027-0{month}-01" for month in range(1, 7)]
    late, fresh = (la.Exercise(dates=each, valuation_date="2027-02-15") for each in (days, days[2:]))
    with pytest.raises(la.InputError, match="payoff.taken: 2 exercise date"):
        Problem(GAS, la.Swing(31, [1, 3], [12, 14]), late)
    seasoned, rest = Problem(GAS, la.Swing(31, [1, 3], [12, 14], taken=5), late), la.Swing(31, [1, 3], [7, 9])
    assert intrinsic_value(seasoned) == pytest.approx(intrinsic_value(Problem(GAS, rest, fresh)))


@pytest.mark.parametrize(
    ("payoff", "unit", "words"),
    [
        (la.Swing(31, [600, 1000], [8_000, 10_400]), 400, None),
        (la.Swing(31, [0.6, 1.0], [8.1, 10.4]), 0.1, None),
        (la.Swing(31, [600, 1000], [8_001, 10_399], unit=200), 200, "the least total is 8,200 for 8,001; the most"),
        # No larger share of either rate fits both rates and the room on each side of the inventory to 0.2%.
        (la.Storage(1_000_003, 70_001, 140_000, 500_000), 140_000 / 14, "full is 1,000,000 for 1,000,003"),
        (la.Storage(100, 10, 25, 50, 52, unit=10), 10, "withdrawal is 20 for 25; payoff.final is 50 for 52, and the"),
        (la.Storage(100, 10, 10, 50, limits=[{"date": 0.5, "least": 61}], unit=10), 10, "from 0.5 is 70 for 61"),
    ],
)
def test_volumes_are_rounded_only_with_a_warning_that_says_how(payoff, unit, words):
    problem = Problem(GAS, payoff, MONTHLY)
    volumes = problem.timetable.switching.volumes
    assert volumes.are_rounded == bool(words) == bool(problem.warnings)
    assert volumes.unit == pytest.approx(unit)
    assert not words or words in problem.warnings[0]


def test_ratchets_get_a_warning_that_the_interval_is_for_whole_units():
    payoff = la.Storage(100, {"inventories": [0, 60], "rates": [20, 10]}, 20)
    assert "whole units of 10" in Problem(GAS, payoff, MONTHLY).warnings[0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: la.Storage(100, 1, 2, 50, 90), "payoff.final: it cannot be met.* from 26 to 62"),
        (lambda: la.Storage(100, 1, 2, 50, limits=[{"date": 0.5, "least": 60}]), "payoff.limits: it cannot be met"),
        (lambda: la.Storage(100, 1, 2, 50, limits=[{"date": 0.01, "least": 60}]), "payoff.inventory breaks the limit"),
        (lambda: la.Storage(100, 1, 2, limits=[{"date": 2, "least": 1}]), "after the last exercise date"),
        (lambda: la.Storage(100, 10, 10, limits=[{"date": 0.5, "least": 99.5}], unit=3), "payoff.limits: it cannot"),
        (lambda: la.Storage(100, 1, 2, 150), "payoff.inventory: 150 is above payoff.capacity"),
        (lambda: la.Storage(100, 0, 0), "nothing can move"),
        (lambda: la.Storage(100, -1, 2), "payoff.injection"),
        (lambda: la.Storage(100, {"inventories": [10, 50], "rates": [2, 1]}, 2), "the first must be 0"),
        (lambda: la.Storage(100, {"inventories": [0, 50], "rates": [2]}, 2), "1 items for 2 inventories"),
        (lambda: la.Storage(1e6, 1, 2), "payoff.capacity: the contract has 1,000,001 modes"),
        (lambda: la.Storage(100, 1, 2, unit=0.01), "payoff.unit: the contract has 10,001 modes"),
        (lambda: la.Storage(100, 1, 2, unit=2), "payoff.unit: it passes the least rate"),
        (lambda: la.Swing(31, [2, 3], [0, 20]), "payoff.total: the most is 20, but the daily least .* 24"),
        (lambda: la.Swing(31, [1, 3], [40, 50]), "payoff.total: the least is 40.*shortfall_penalty"),
        (lambda: la.Swing(31, [3, 1], [0, 20]), r"payoff.daily: .*\[least, most\]"),
        (lambda: la.Swing(31, 3, [0, 20]), "payoff.daily: expected two volumes"),
        (lambda: la.Swing(31, [1, 3], [0, 20], side="long"), "payoff.side"),
    ],
)
def test_terms_that_cannot_be_met_are_refused_by_name(build, message):
    with pytest.raises(la.InputError, match=message):
        Problem(GAS, build(), MONTHLY)


@pytest.mark.parametrize("key", [{"rights": 3}, {"by": "issuer"}, {"american": True}])
def test_keys_of_exercise_that_would_change_who_decides_are_refused(key):
    with pytest.raises(la.InputError, match=f"exercise.{next(iter(key))}: .*remove this key"):
        Problem(GAS, la.Storage(100, 10, 10), la.Exercise(1, 12, **key))
