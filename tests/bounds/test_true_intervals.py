"""Contracts whose interval once missed, each against a closed form or a grid."""

import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from helpers import assert_holds, bounds_only, quick

import lightning_amer as la
from lightning_amer.bounds import american
from lightning_amer.bounds.certifier import certify
from lightning_amer.problem.problem import Problem

N = NormalDist().cdf


def black_call(spot, strike, rate, variance, maturity=1):
    forward = spot * math.exp(rate * maturity)
    upper = (math.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return math.exp(-rate * maturity) * (forward * N(upper) - strike * N(upper - math.sqrt(variance)))


def black_put(spot, strike, rate, variance, maturity=1):
    return black_call(spot, strike, rate, variance, maturity) - spot + strike * math.exp(-rate * maturity)


class ShortCalls(la.Payoff):
    def forward(self, spot):
        return -1e4 * (spot[..., 0] - 220).relu()


class PutAndShortCalls(la.Put):
    """It inherits a claim never to be negative, which its own formula voids."""

    def forward(self, spot):
        return (self.strike - spot[..., 0]).relu() - 1e4 * (spot[..., 0] - 220).relu()


@pytest.mark.parametrize(("payoff", "strike"), [(ShortCalls(), 1e-9), (PutAndShortCalls(80), 80)])
def test_a_loss_that_no_presimulated_path_meets_takes_the_interval_below_zero(payoff, strike):
    truth = black_put(100, strike, 0.05, 0.04) - 1e4 * black_call(100, 220, 0.05, 0.04)
    process, valuation = la.BlackScholes(100, 0.05, 0.2), bounds_only(2**20, 64)
    result = quick(process, payoff, la.Exercise(1, 1), epochs=2, valuation=valuation).result
    assert_holds(result, truth, 12)
    assert result.confidence_interval[1] < 0


@pytest.mark.parametrize(
    ("payoff", "terms", "least"),
    [
        (la.Put(100), {}, 0),
        (la.KnockOut(la.Put(100), 50), {}, 0),
        (type("Declared", (ShortCalls,), {"nonnegative": True})(), {}, 0),
        (ShortCalls(), {"rights": 2}, 0),  # no right has to be used
        (la.Forward(100), {}, 0),
        (ShortCalls(), {}, -math.inf),
        (la.KnockOut(ShortCalls(), 50), {}, -math.inf),
        (la.Forward(100), {"min_rights": 1}, -math.inf),
        (la.Put(100), {"by": "issuer"}, -math.inf),
    ],
)
def test_only_the_terms_put_a_floor_under_the_value(payoff, terms, least):
    assert Problem(la.BlackScholes(100, 0.05, 0.2), payoff, la.Exercise(1, 4, **terms)).rewards.least_value == least


class RareCharge(la.PathPayoff):
    """Exercise pays next to nothing, and holding on risks a charge. So the holder leaves at once, for nothing."""

    payment_dates = (1.0,)

    def cash_flow(self, spot, memory, time):
        return -1e4 * (spot[:, 0] - 220).relu()

    def forward(self, spot, memory, time):
        return 1e-6 * (70 - spot[:, 0]).relu()


def test_a_rare_negative_flow_leaves_the_upper_bound_valid():
    valuation = bounds_only(2**19, 2**19, resample=False)
    model = quick(
        la.BlackScholes(100, 0.05, 0.2), RareCharge(), la.Exercise(1, [0.1, 1]), epochs=1, valuation=valuation
    )
    assert model.encoder.layout.skip_zero_payoff and model.result.lower_bound.value < -2
    gap, walked_into = model.result.nonnested_gap, 1e4 * black_call(100, 220, 0.05, 0.04)
    assert abs(gap.value - walked_into) < 4 * gap.stderr < walked_into * 1.5


class CalmThenWild(la.LocalVolatility):
    def sigma(self, time, spot):
        return torch.full_like(spot, 0.2 if time < 14 / 365 else 0.5)


STEP_UP = {"times": [14 / 365, 14 / 365 + 1e-6], "spots": [50, 150], "values": [[0.2, 0.2], [0.5, 0.5]]}


@pytest.mark.parametrize("process", [la.LocalVolatility(100, 0, STEP_UP), CalmThenWild(100, 0)], ids=["table", "sigma"])
def test_a_local_volatility_that_jumps_inside_a_step_has_its_whole_variance(process):
    problem = Problem(process, la.Put(100), la.Exercise(30 / 365, 1))
    still = problem.advance(
        problem.start(1, dtype=torch.float64), 0, torch.zeros(1, problem.dynamics.noise_size(0)).double()
    )
    variance = (0.04 * 14 + 0.25 * 16) / 365
    assert -2 * math.log(still.item() / 100) == pytest.approx(variance, rel=2e-5)
    result = quick(process, la.Put(100), la.Exercise(30 / 365, 1), epochs=4, valuation=bounds_only(65_536, 64)).result
    assert_holds(result, black_put(100, 100, 0, variance), 0.05)


def test_a_tables_variance_is_the_integral_of_its_square():
    table = {
        "times": [0.1, 0.3, 0.35],
        "spots": [80, 100, 130],
        "values": [[0.4, 0.2, 0.1], [0.3] * 3, [0.9, 0.2, 0.5]],
    }
    process, spots = la.LocalVolatility(100, 0, table), torch.tensor([[50.0], [85], [100], [129], [200]]).double()
    times = np.linspace(0.05, 0.4, 2_801)
    squares = [process.sigma(time, spots)[:, 0].square().numpy() for time in times]
    variance = process._table.local.deviation(0.05, 0.4, spots[:, 0].log().numpy()) ** 2
    np.testing.assert_allclose(variance, np.trapezoid(squares, times, axis=0), rtol=1e-5)


COUPON_DATES = ["2027-01-04", "2027-07-05", "2028-01-04"]
ON_A_COUPON_DATE = la.Exercise("2028-01-04", 1, valuation_date="2027-01-04")


def autocallable(**terms):
    terms = {"initial": 100, "knock_in": 0.7, "autocall": 1, **terms}
    return la.WorstOfNote(2, COUPON_DATES, **terms)


def test_a_note_that_autocalls_today_is_worth_its_notional():
    result = quick(
        la.BlackScholes(101, 0.03, 0.3), autocallable(), ON_A_COUPON_DATE, epochs=1, valuation=la.Valuation(256, 64)
    )
    result = result.result
    assert result.price == 100 and result.width < 1e-3 and not result.withheld
    assert [result.greeks[name].value for name in ("delta", "gamma", "vega", "rho")] == [[0], [0], 0, 0]
    assert result.outcomes["end"]["total"]["value"] == 1 and result.outcomes["expected_life"]["value"] == 0


@pytest.mark.parametrize(
    ("spot", "terms", "is_called"),
    [
        (100, {}, True),
        (99.99, {}, False),
        (101, {"autocall": [None, 1]}, False),
        (101, {"autocall": [1, None], "knock_in": None}, True),
        (29.97, {"autocall": 0.9, "initial": 33.3}, True),
    ],
)
def test_todays_autocall_goes_by_todays_level(spot, terms, is_called):
    problem = Problem(la.BlackScholes(spot, 0.03, 0.3), autocallable(**terms), ON_A_COUPON_DATE)
    assert (problem.stage(problem.start(1), 0).ends is not None) == is_called


def test_a_payoff_of_ones_own_that_would_end_today_is_warned_of():
    class Mine(la.PathPayoff):
        payment_dates = COUPON_DATES

        def ends(self, spot, memory, time):
            return spot[:, 0] >= 100

        def forward(self, spot, memory, time):
            return spot[:, 0]

    above, below = (Problem(la.BlackScholes(spot, 0.03, 0.3), Mine(), ON_A_COUPON_DATE) for spot in (101, 99))
    assert "Mine.ends is true today" in above.warnings[0] and not below.warnings


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_spot_that_is_exactly_on_a_level_is_on_it_in_either_precision(dtype):
    for initial in np.arange(1, 2_000, 7) / 10:
        on = round(0.6 * initial, 2)
        note = la.WorstOfNote(1, 1, initial=initial, knock_in=0.6, coupon_barrier=0.6)
        problem = Problem(la.BlackScholes(on, 0, 0), note, la.Exercise(1, 1))
        states = problem.dynamics.observe(
            problem.start(3, dtype=dtype) * torch.tensor([[1 - 1e-5], [1], [1 + 1e-5]]), 1
        )
        stage = problem.stage(states, 1)
        assert stage.rewards[0].round().tolist() == [60, 60, 100] and stage.flow.tolist() == [0, 1, 1]
        knock_out = Problem(la.BlackScholes(on, 0, 0), la.KnockOut(la.Put(300), 0.6 * initial), la.Exercise(1, 1))
        assert knock_out.start(1, dtype=dtype)[0, 1] == 0


def test_a_note_that_is_knocked_in_today_by_a_spot_on_the_level_has_a_narrow_interval():
    note = la.WorstOfNote(0, 1, initial=33.3, knock_in=0.6, observations=[0, 1])
    result = quick(la.BlackScholes(19.98, 0, 0.2), note, la.Exercise(1, 1), epochs=4).result
    assert_holds(result, 100 - 100 * black_put(0.6, 1, 0, 0.04), 0.05)


def test_an_asian_option_pays_nothing_before_its_first_fixing():
    result = quick(la.BlackScholes(100, 0.05, 0.2), la.AsianPut(110, observations=[1.0]), la.Exercise(1, 4)).result
    assert_holds(result, black_put(100, 110, 0.05, 0.04), 0.05)
    expiring = Problem(la.BlackScholes(100, 0.05, 0.2), la.AsianPut(110), la.Exercise(0, 1))
    assert expiring.rewards.exercise_value(expiring.start(1), 0) == 10  # today is then its one fixing


def test_rounding_is_allowed_for_where_the_price_is_a_millionth_of_the_notional():
    strike, reversion, volatility = math.expm1(0.03), 0.03, 1e-6
    # To first order the swap is linear in the factor, so the option is its normal deviation over the root of 2 pi.
    payments = {year: strike + (year == 6) for year in range(2, 7)}
    slope = sum(c * math.exp(-0.03 * t) * -math.expm1(-reversion * (t - 1)) / reversion for t, c in payments.items())
    truth = 1e9 * slope * volatility * math.sqrt(-math.expm1(-2 * reversion) / (2 * reversion) / (2 * math.pi))
    contract = la.HullWhite(0.03, reversion, volatility), la.Swaption(strike, 1, 6, 1, "payer", 1e9), la.Exercise(1, 1)
    result = quick(*contract, valuation=la.Valuation(gap_paths=64, max_paths=65_536)).result
    assert truth == pytest.approx(1672.3, abs=0.1)
    assert_holds(result, truth, 50)
    assert "single precision" in result.warnings[0] and "single precision" in result.greeks["rho"].reason
    assert abs(result.europeans["value"][0] - truth) < 3 * result.europeans["stderr"][0]


def test_a_receiver_whose_bonds_reach_astronomical_prices_still_trains():
    contract = la.HullWhite(0.03, 0, 0.02), la.Swaption(0.03, 30, 60, 1, "receiver", 1e4), la.Exercise(30, 1)
    # Jamshidian's decomposition: the option on the coupon bond is a sum of options on its zero-coupon parts.
    terms, coupons = np.arange(1, 31), np.r_[[0.03] * 29, 1.03]
    deviations, forwards = 0.02 * math.sqrt(30) * terms, np.exp(-0.03 * terms)
    normals = np.linspace(-3, 3, 60_001)
    edge = np.interp(
        1, (coupons * forwards * np.exp(normals[:, None] * deviations - deviations**2 / 2)).sum(1), normals
    )
    truth = 1e4 * math.exp(-0.9) * (coupons * forwards @ [N(each - edge) for each in deviations] - N(-edge))
    result = quick(*contract, epochs=4, valuation=bounds_only(2**19, 64)).result
    assert_holds(result, truth, 2 * truth)  # the value lies five standard deviations out, as the warning says
    assert "rarer than 1 in 300,000" in result.warnings[-1]
    bermudan = la.MethodII(*contract[:2], la.Exercise(59, 30, opens=30))
    bermudan.update_targets()
    assert bermudan.loss(next(bermudan._training_batches())).isfinite()


def test_the_american_ceiling_is_the_policys_value_plus_one_gap(monkeypatch):
    model = quick(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 4), epochs=3)
    planner, gaps, sample = model.rounds.take_planner(), [], american.tally
    with torch.no_grad():
        certified = certify(planner)
        certificate = certified.certificate

        def noting(draw, *others):
            return sample(lambda *given: gaps.append(draw(*given)[0]) or gaps[-1][None], *others)

        monkeypatch.setattr(american, "tally", noting)
        ceiling = american.american_ceiling(planner, certified)
    gap = torch.cat(gaps)
    stderr = math.hypot(certificate.lower_bound.stderr, gap.std() / math.sqrt(len(gap)))
    assert gap.min() >= 0 and 1.96 < (ceiling - certificate.lower_bound.value - gap.mean()) / stderr < 3


def rare_payment(spot):
    return 1e8 * (spot[:, 0] > 300).to(spot)


class RareClaim(la.SwitchingPayoff):
    """Its first reward, which the networks get as a hint, says nothing of the others."""

    actions = {"wait": {"open": "open", "over": "over"}, "claim": {"open": "over"}}  # noqa: RUF012
    initial_mode = "open"

    def rewards(self, spot, memory, time):
        return {"wait": 0 * spot[:, 0], "claim": rare_payment(spot) if time < 1.5 else 0.0}


class RareFinalValue(RareClaim):
    """It pays only in a mode that is not today's."""

    def rewards(self, spot, memory, time):
        return {"wait": 0 * spot[:, 0]} | ({"claim": 0.0} if time < 0.75 else {})

    def final_values(self, spot, memory, time):
        return {"over": rare_payment(spot)}


class RareCall(la.GamePayoff):
    """The holder gets nothing, and on rare paths the issuer is paid to end it."""

    def forward(self, spot, memory, time):
        return torch.full_like(spot[:, 0], -math.inf if time < 1.5 else 0.0)

    def call_price(self, spot, memory, time):
        return -rare_payment(spot)


@pytest.mark.parametrize(
    ("payoff", "dates", "sign"), [(RareClaim(), [1, 2], 1), (RareFinalValue(), [0.5, 1], 1), (RareCall(), [1, 2], -1)]
)
def test_a_rare_payment_counts_though_the_exercise_value_shows_nothing_of_it(payoff, dates, sign):
    truth = sign * 1e8 * math.exp(-0.05) * N((math.log(100 / 300) + 0.03) / 0.2)
    process, valuation = la.BlackScholes(100, 0.05, 0.2), bounds_only(4_096, 128)
    result = quick(process, payoff, la.Exercise(dates=dates), epochs=1, valuation=valuation).result
    low, high = result.confidence_interval
    assert low <= truth <= high
    assert high - low < 10 * 1e8 / 4_096  # a sample that meets no payment may have missed a few
    assert "rarer than 1 in 300,000" in " ".join(result.warnings)
