"""Solving for a key: the search on prices that are known, the bounds on common paths, and whole solves."""

import math

import numpy as np
import pytest
from helpers import put_contract, quick
from oracles import lattice

import lightning_amer as la
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.nearby import Nearby
from lightning_amer.inputs import specs
from lightning_amer.methods.solving.key import Key
from lightning_amer.methods.solving.search import Search, Unsolved
from lightning_amer.methods.solving.trials import Point
from lightning_amer.problem.problem import Problem

DATES = lattice.even_dates(1, 4)
BRIEF = {"training": la.Training(2, 1), "data": la.PathData(256, 8, validation_paths=64)}


def put_value(volatility=0.2, strike=40):
    return lattice.Lattice(lattice.put(strike), 36, 0.06, volatility, DATES).value


def parts(process=None, payoff=None, exercise=None):
    return {"process": process, "payoff": payoff, "exercise": exercise}


class KnownTrials:
    """A price that is known but for normal errors. A pilot's are three times a certificate's."""

    is_american = False

    def __init__(self, value, width, seed=0, common=True, least=-math.inf):
        self.key = Key("payoff.spread", parts(payoff=la.CallableBond(0.05, 0, 6, 2)))
        self.value, self.width, self.shares_paths, self.least = value, width, common, least
        self.errors, self.certificates = np.random.default_rng(seed), 0

    def point(self, at, error, reach):
        if at < self.least:
            raise la.InputError("payoff.spread", "it is too low.")
        price = self.value(at) + error
        return Point(at, price, price - reach, price + reach, reach / 4, self.width)

    def estimate(self, at, tolerance=None, is_rough=False):
        self.at, deviation = at, 3 * self.width / 3.92
        return self.point(at, deviation * self.errors.normal(), 4 * deviation)

    glance = estimate

    def certify(self):
        self.error, self.certificates = self.width / 3.92 * self.errors.normal(), self.certificates + 1
        return self.point(self.at, self.error, self.width / 2)

    def certify_nearby(self, at):
        self.at = at
        return self.point(at, self.error, self.width / 2) if self.shares_paths else self.certify()


def near_a_call(spread, years=0.25):
    """A bond that is called in so many years at spreads below 2%, and else lasts five. The kink is rounded."""
    called, held = (100 * math.exp(duration * (0.02 - spread)) for duration in (years, 5))
    return -0.2 * np.logaddexp(-called / 0.2, -held / 0.2)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("years", [0.02, 0.25, 1])
def test_the_search_covers_and_closes_in_though_a_call_is_near(years, common):
    width, covered, cases = 0.002, 0, [(spread, seed) for spread in (-0.01, 0.015, 0.02, 0.05) for seed in range(50)]
    for spread, seed in cases:
        trials = KnownTrials(lambda each: near_a_call(each, years), width, seed, common)
        root = Search(trials, trials.value(spread), (-0.9, 0.9)).root(0.0, None, width)
        covered += root.low.at < spread < root.high.at
        assert trials.value(root.low.at) - trials.value(root.high.at) < (1.3 if common else 4) * width
        assert trials.certificates == 1 or not common
    assert covered >= 0.95 * len(cases) - 3 * math.sqrt(0.95 * 0.05 * len(cases))


@pytest.mark.parametrize(
    ("value", "price", "message"),
    [
        (lambda x: 100 * math.tanh(x * 10), 150, "150 was reached at no value of payoff.spread"),
        (lambda x: 100 + x, 90, r"reached at no value .* was refused \(payoff.spread: it is too low"),
        (lambda x: 100.0, 90, "does not move with payoff.spread"),
        (lambda x: 100 + x + 5 * (x > 0.03), 103, "jumps past 103"),
        (lambda x: 100 - 1e3 * (x - 0.04) ** 2, 101, "does not move one way"),
        (lambda x: 100 - 1e3 * (x - 0.04) ** 2, 99.9, "more than one value gives 99.9"),
    ],
)
def test_a_price_without_one_answer_is_refused_with_what_was_tried(value, price, message):
    search = Search(KnownTrials(value, 0.001, least=-0.5), price)
    with pytest.raises(Unsolved, match=message) as refusal:
        search.require_one_answer(search.root(0.01, None, 0.001))
    assert "The trials gave" in str(refusal.value)


@pytest.mark.parametrize(("limits", "answer"), [((0, 0.04), 0.03), ((0.04, 1), 0.05)])
def test_limits_choose_between_two_answers(limits, answer):
    search = Search(KnownTrials(lambda x: 100 - 1e3 * (x - 0.04) ** 2, 0.001), 99.9, limits)
    search.require_one_answer(root := search.root(sum(limits) / 2, None, 0.001))
    assert root.value == pytest.approx(answer, abs=1e-4)


def test_a_key_may_lie_inside_lists_mappings_and_objects():
    bond = la.CallableBond(0.05, 0, 3, 1, calls=[{"date": 1, "price": 101}, {"date": 2, "price": 100}])
    moved = Key("payoff.calls[1].price", parts(payoff=bond)).at(99.5)["payoff"]
    assert [each["price"] for each in moved.calls] == [101, 99.5] and bond.calls[1]["price"] == 100
    inner = Key("payoff.init_args.payoff.strike", parts(payoff=la.KnockOut(la.Put(40), 30)))
    assert inner.given == 40 and specs.arguments(inner.at(41)["payoff"])["payoff"].strike == 41
    assert Key("process.volatility", parts(la.BlackScholes(1, 0, 0.2))).at(3.5)["process"].volatility == "350.0%"


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("strike", "expected a key of the process"),
        ("payoff.strik", "payoff has no strik; did you mean strike"),
        ("process.volatility", r"name an item, as in process.volatility\[0\]"),
        ("process.volatility[2]", r"from \[0\] to \[1\]"),
        ("payoff.strike.x", "is a single value"),
        ("exercise.at_start", "is not one number"),
        ("exercise.opens", "is not set; give it a value"),
    ],
)
def test_a_key_that_is_no_number_is_refused(key, message):
    with pytest.raises(la.InputError, match=message):
        la.solve(la.BlackScholes(100, 0.05, [0.2, 0.3]), la.MaxCall(100), la.Exercise(1, 2), key, 10)


def test_bounds_that_are_carried_to_another_problem_hold_its_value_even_from_far_off():
    process, payoff, exercise = put_contract()
    planner = quick(process, payoff, exercise, epochs=2)._take_planner()
    certified = certify(planner)
    nearby, own = Nearby(certified, planner.draws), certified.certificate.width
    for volatility, widest in ((0.2001, 1.2 * own), (0.25, 0.2)):
        bounds = nearby.bounds_of(Problem(la.BlackScholes(36, 0.06, volatility), payoff, exercise))
        more = 2 * bounds.upper.stderr
        assert bounds.low - more < put_value(volatility) < bounds.high + more and bounds.high - bounds.low < widest
    assert bounds.gap.value > 5 * certified.bounds.gap.value  # stale networks show in the gap
    assert nearby.bounds_of(Problem(process, payoff, la.Exercise(1, 5))) is None


def test_a_put_gives_back_its_volatility():
    market = la.BlackScholes(36, 0.06, 0.35)
    found = la.solve(market, *put_contract()[1:], "process.volatility", put_value(), 0.0005, **BRIEF).to_dict()
    width = found["high"] - found["low"]
    assert found["low"] - width / 2 < 0.2 < found["high"] + width / 2 and width <= 0.0005 and found["tolerance"]["met"]
    assert found["price_at_low"][1] < put_value() < found["price_at_high"][0] and not found["warnings"]


def test_a_floaters_par_margin_is_found_though_it_moves_a_rate_that_is_already_set():
    bond = la.FloatingBond("EURIBOR6M", "2027-01-06", "2028-01-06", 2, spread=0.01)
    contract = la.HullWhite(0, 0.03, 0.01), bond, la.Exercise(valuation_date="2027-01-04")
    found = la.solve(*contract, "payoff.margin", 100, **BRIEF).to_dict()
    annuity = (181 * math.exp(-0.01 * 183 / 365) + 184 * math.exp(-0.01 * 367 / 365)) / 360
    width = found["high"] - found["low"]
    assert found["value"] == pytest.approx(-math.expm1(-0.01 * 367 / 365) / annuity, abs=width + 2e-6) and width < 1e-4


@pytest.mark.parametrize("guess", [0.01, 0.05])
def test_a_swaps_par_rate_is_exact(guess):
    found = la.solve(
        la.HullWhite(0.03, 0.03, 0.01), la.Swap(guess, 0, 5, 1, "payer", 1e7), la.Exercise(), "payoff.strike", 0
    )
    assert found.to_dict()["low"] < math.expm1(0.03) < found.to_dict()["high"] < found.to_dict()["low"] + 1e-7


def test_a_clean_price_leaves_out_the_interest_that_the_coupon_itself_accrues():
    contract = la.HullWhite(0.0, 0.03, 0.01), la.CallableBond(0.01, -0.5, 1.5, 1), la.Exercise()
    clean, dirty = (la.solve(*contract, "payoff.coupon", 106, clean=each).to_dict() for each in (True, None))
    assert (clean["value"], dirty["value"]) == pytest.approx((0.06 / 1.5, 0.06 / 2)) and not clean["warnings"]
    assert "set clean to true" in dirty["warnings"][0]


@pytest.mark.parametrize("guess", [0, 0.02, 0.0409, 0.05, 0.1])
def test_an_exact_price_is_solved_from_either_side(guess):
    market, bond = la.HullWhite(0.04, 0.03, 0.01), la.CallableBond(0, 0, 3, 1, spread=guess)
    found = la.solve(market, bond, la.Exercise(), "payoff.spread", 80).to_dict()
    assert found["value"] == pytest.approx(-math.log(0.8) / 3 - 0.04, abs=1e-7)
