import datetime

import pytest
import torch

import lightning_amer as la


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (la.MaxCall(5), 4),
        (la.MinPut(5), 1),
        (la.BasketPut(7), 0.5),
        (la.BasketCall(6), 0.5),
        (la.BasketCall(-6, [1, -1]), 1),
        (la.BasketPut(6), 0),
        (la.ProductPut(40), 4),
        (la.GeometricPut(10), 4),
    ],
    ids=repr,
)
def test_payoffs_on_spots_of_4_and_9(payoff, expected):
    paid = payoff(torch.tensor([4.0, 9.0]).expand(2, 3, 2))
    torch.testing.assert_close(paid, torch.full((2, 3), float(expected)))


def test_calendar_dates_are_actual_365():
    exercise = la.Exercise("2029-01-01", ["2028-03-01", datetime.date(2028, 7, 1)], valuation_date="2028-01-01")
    assert exercise.times == (60 / 365, 182 / 365, 366 / 365)


def test_a_late_window_runs_evenly_from_its_opening():
    assert la.Exercise(1, 3, opens=0.9).times == pytest.approx((0.9, 0.95, 1))
