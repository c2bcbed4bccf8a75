"""An attribute that is set on a process, a payoff or an exercise is priced, moved and saved alike."""

import pytest
import torch
from helpers import UNNAMED, bounds_only, figures_of, quick

import lightning_amer as la
from lightning_amer.configuration import building
from lightning_amer.inputs import specs
from lightning_amer.problem.problem import Problem


class Capped(la.Payoff):
    def __init__(self, strike, percent=50):
        self.strike, self.percent, self.floor = strike, percent / 100, 0.0

    def restrike(self, strike):
        self.strike = strike

    def forward(self, spot):
        return (self.strike - spot[:, 0]).clamp(self.floor, self.percent * self.strike)


class Share(la.BlackScholes):
    def __init__(self, spot):
        super().__init__(spot, 0.06, 0.2)


def paid(problem, spot=10.0):
    return problem.rewards.undiscounted_exercise_value(
        problem.columns.with_spots(problem.start(1), torch.tensor([[spot]])), 1
    ).item()


def test_arguments_that_are_set_give_the_result_of_those_that_are_given():
    process, put, exercise = la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 2)
    process.volatility += 0.2
    process.spot, put.strike, exercise.maturity = 38, 44, 2
    assert (process.volatility, put.strike, exercise.times[-1]) == (0.4, 44, 2)
    given = la.BlackScholes(38, 0.06, 0.4), la.Put(44), la.Exercise(2, 2)
    results = [
        quick(*parts, epochs=1, valuation=bounds_only(256, 64)).result for parts in ((process, put, exercise), given)
    ]
    assert figures_of(results[0].to_dict()) == figures_of(results[1].to_dict())
    assert results[0].contract["payoff"]["init_args"] == {"strike": 44} | UNNAMED


def test_a_users_own_attributes_are_priced_varied_and_stored():
    payoff = Capped(40)
    payoff.restrike(60)
    payoff.percent, payoff.floor, payoff.desk = 0.25, 1.0, object()
    problem = Problem(la.BlackScholes(36, 0.06, 0.2), specs.varied(payoff), la.Exercise(1, 2))
    spec = problem.spec()
    assert spec["payoff"]["init_args"]["strike"] == 60
    assert spec["payoff"]["attributes"] == {"percent": 0.25, "floor": 1.0}
    row = {"class_path": spec["payoff"]["class_path"], "strike": 60, "attributes": spec["payoff"]["attributes"]}
    settings = {"process": {"class_path": "BlackScholes", "spot": 36, "rate": 0.06, "volatility": 0.2}, "payoff": row}
    in_a_book = Problem(**building.contract(settings | {"exercise": {"maturity": 1, "dates": 2}}))
    for each in (problem, Problem.from_spec(spec, 1), in_a_book):
        assert (paid(each), paid(each, 99.0)) == (15, 1)


def test_a_later_assignment_does_not_reach_a_method_that_has_been_made():
    barrier, training = la.KnockOut(la.Put(40), upper=60), la.Training(3)
    barrier.payoff.strike = 41
    method = la.MethodII(la.BlackScholes(36, 0.06, 0.2), barrier, la.Exercise(1, 2), training=training)
    barrier.payoff.strike, training.epochs = 44, 9
    method.tolerance = 0.5
    for each in (method, specs.varied(method)):
        assert paid(each.problem) == 31
        assert each.problem.spec()["payoff"]["init_args"]["payoff"]["init_args"] == {"strike": 41} | UNNAMED
    saved = method.spec()["init_args"]
    assert (saved["training"]["epochs"], saved["tolerance"]) == (3, 0.5)
    with pytest.raises(la.InputError, match="make a new MethodII"):
        method.payoff = la.Put(44)


@pytest.mark.parametrize(
    ("made", "name", "value", "words"),
    [
        (la.BlackScholes(36, 0.06, 0.2), "volatility", -1, "process.volatility"),
        (la.BlackScholes(36, 0.06, 0.2), "vol", 0.4, "did you mean volatility"),
        (Share(36), "dividend_yield", 0.1, "make it an argument of Share"),
        (la.Exercise(1, 2), "times", [1], "set one of maturity, dates"),
    ],
)
def test_an_assignment_that_is_refused_changes_nothing(made, name, value, words):
    before = specs.plain(made)
    with pytest.raises(la.InputError, match=words):
        setattr(made, name, value)
    assert specs.plain(made) == before
