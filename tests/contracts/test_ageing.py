"""Dates that have passed drop out, and what they left behind is asked for."""

import pytest
import torch

import lightning_amer as la
from lightning_amer.problem.problem import Problem

DATES = ["2027-03-01", "2027-06-01", "2027-09-01", "2027-12-01"]
MARKET = la.BlackScholes(100, 0.03, 0.2)


def on(today, payoff, dates=DATES, process=MARKET, **terms):
    return Problem(process, payoff, la.Exercise(DATES[-1], dates, valuation_date=today, **terms), 1)


def payments(problem):
    """Return every flow and exercise value on the same few paths."""
    generator, state, paid = torch.Generator().manual_seed(0), problem.start(64), []
    for step in range(problem.steps):
        state = problem.advance(state, step, 2 * problem.draw(step, 64, generator), generator)
        stage = problem.stage(state, step + 1)
        paid += [part.float() for part in (stage.flow, *stage.rewards, stage.ends) if part is not None]
    return torch.stack(paid)


def note(dates, **terms):
    return la.WorstOfNote(2, dates, coupon_barrier=0.9, memory=True, knock_in=0.8, observations=dates, **terms)


HISTORY = {"initial": 105, "knocked_in": False, "missed_coupons": 1}


@pytest.mark.parametrize(
    "make",
    [
        lambda dates: la.Put(100),
        lambda dates: la.AsianPut(100, dates, past_fixings=2, past_average=97),
        lambda dates: la.KnockOut(la.Put(100), 85, observations=dates, knocked_out=False),
        lambda dates: la.KnockIn(la.Put(100), 85, observations=dates, knocked_in=False),
        lambda dates: note(dates, autocall=[1.3, 1.2, 1.0, None][-len(dates) :], **HISTORY),
    ],
    ids=["put", "asian", "knock-out", "knock-in", "note"],
)
def test_an_aged_contract_is_the_one_with_its_past_dates_deleted(make):
    aged, by_hand = on("2027-06-20", make(DATES)), on("2027-06-20", make(DATES[2:]), DATES[2:])
    assert aged.times == by_hand.times == pytest.approx([0, 73 / 365, 164 / 365])
    assert torch.equal(payments(aged), payments(by_hand)) and payments(aged).any()


def test_an_exercise_date_that_is_today_stays_and_a_coupon_that_is_today_is_settled():
    problem = on("2027-06-01", note(DATES, **HISTORY), by="issuer")
    assert problem.grid.exercisable[0] and problem.stage(problem.start(1), 0).flow is None


class Lookback(la.PathPayoff):
    memory_names = ("highest",)

    def remember(self, spot):
        return spot.clone()

    def update(self, spot, memory, time):
        return torch.maximum(memory, spot)

    def forward(self, spot, memory):
        return (memory - spot)[..., 0]


@pytest.mark.parametrize(
    ("payoff", "field"),
    [
        (la.AsianPut(100), "past_fixings"),
        (la.AsianPut(100, DATES, past_fixings=1, past_average=97), "past_fixings"),
        (la.KnockOut(la.Put(100), 85), "knocked_out"),
        (la.KnockIn(la.Put(100), 85), "knocked_in"),
        *[(note(DATES, **{**HISTORY, name: None}), name) for name in HISTORY],
        (Lookback(), "observations"),
    ],
)
def test_a_past_fixing_that_matters_is_asked_for_by_name(payoff, field):
    on("2027-01-04", payoff)
    with pytest.raises(la.InputError, match=rf"^payoff\.{field}: "):
        on("2027-06-20", payoff)


def test_a_barrier_that_was_hit_stays_hit():
    put = payments(on("2027-06-20", la.Put(100)))
    assert torch.equal(payments(on("2027-06-20", la.KnockIn(la.Put(100), 50, knocked_in=True))), put)
    dead = la.KnockOut(la.Put(100), 50, rebate=3, knocked_out=True)  # its rebate was paid then
    options = {"training": la.Training(1), "valuation": la.Valuation(256, 64), "data": la.PathData(64, 2)}
    result = la.price(MARKET, dead, la.Exercise(DATES[-1], DATES, valuation_date="2027-06-20"), **options)
    assert result.price == 0


def test_curves_age_and_stale_quotes_are_named():
    forwards = {"times": DATES, "values": [0.01, 0.02, 0.03, 0.04]}
    aged = on("2027-06-20", la.Put(100), process=la.BlackScholes(100, forwards, {"times": DATES, "implied": [0.2] * 4}))
    assert aged.simulator.discount(164 / 365) == pytest.approx(
        torch.tensor(-(0.03 * 73 + 0.04 * 91) / 365).exp().item()
    )
    assert aged.warnings == [
        "process.volatility: 2 of its dates have passed and are ignored. Are these today's quotes?"
    ]
    gas = la.MeanReverting({"times": DATES, "values": [30, 31, 32, 33]}, 0.03, 2, 0.5)
    swing = on("2027-06-20", la.Forward(30), process=gas, rights=2)
    assert swing.start(1).item() == 32 and "what is left today" in swing.warnings[-1]


def test_an_expired_contract_and_a_negative_number_of_years_are_refused():
    with pytest.raises(la.InputError, match="has expired"):
        on("2027-12-02", la.Put(100))
    with pytest.raises(la.InputError, match=r"exercise\.dates"):
        la.Exercise(1, [-0.1, 1])
