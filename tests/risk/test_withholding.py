"""What cannot be computed is withheld with a reason, and never costs the price."""

import math

import pytest
import torch
from helpers import assert_covered, quick

import lightning_amer as la
from lightning_amer.methods import american
from lightning_amer.problem.problem import Problem
from lightning_amer.risk import backtest, first_step, outcomes, shares

SMALL = {"epochs": 1, "valuation": la.Valuation(512, 64)}


class Quarterly(la.Process):
    """It takes a quarter's step, whatever times it is given."""

    def __init__(self, spot=36, rate=0.06):
        super().__init__(spot, rate)

    def step(self, state, start, end, noise):
        return state * (0.06 / 4 - 0.005 + 0.1 * noise).exp()


class Strict(Quarterly):
    def step(self, state, start, end, noise):
        if not (math.isclose(end - start, 0.25) and (4 * start).is_integer()):
            raise KeyError(start)
        return super().step(state, start, end, noise)


class Declared(Quarterly):
    fixed_grid = True

    def step(self, state, start, end, noise):
        assert math.isclose(end - start, 0.25)
        return state * (self.log_growth(start, end, state) - 0.005 + 0.1 * noise).exp()


class Continuous(Quarterly):
    def step(self, state, start, end, noise):
        return state * (0.04 * (end - start) + 0.2 * math.sqrt(end - start) * noise).exp()


@pytest.mark.parametrize("process", [Quarterly, Strict, Declared])
def test_a_process_with_a_fixed_grid_gets_all_but_what_needs_other_times(process):
    model = quick(process(), la.Put(40), la.Exercise(1, 4), **SMALL)
    result = model.result
    assert "from one grid time to the next" in result.greeks["theta"].reason
    assert result.greeks["delta"].value and result.hedge and not result.withheld
    model.valuation.rebalances = 8
    result = model.evaluate()
    assert "between grid times" in result.withheld["hedge"]
    assert math.isfinite(result.pricer.predict([[36.0]], 0.25).value[0])
    with pytest.raises(la.InputError, match="the nearest is 0.25"):
        result.pricer.predict([[36.0]], 0.3)


def test_a_process_that_heeds_its_times_has_no_fixed_grid():
    assert not Problem(Continuous(), la.Put(40), la.Exercise(1, 4)).dynamics.has_fixed_grid


def test_a_failure_after_the_price_withholds_its_own_entry_alone(monkeypatch, tmp_path):
    model = quick(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 4, american=True), **SMALL)
    whole = model.result

    def fail(*_):
        raise ZeroDivisionError("in a user's\ncode")

    for module, name in ((first_step, "theta"), (shares, "slopes"), (backtest, "backtest")):
        monkeypatch.setattr(module, name, fail)
    monkeypatch.setattr(american, "american_value", fail)
    monkeypatch.setattr(outcomes, "_expected_life", lambda *_: {"value": [math.nan]})
    result = model.evaluate()
    result.save(tmp_path / "result.json")
    assert result.confidence_interval == whole.confidence_interval and result.greeks["delta"] == whole.greeks["delta"]
    reasons = [*(result.greeks[name].reason for name in ("theta", "vega")), result.withheld["hedge"]]
    assert {*reasons, result.withheld["american"]} == {"computing it failed with ZeroDivisionError: in a user's code"}
    assert "not finite" in result.withheld["outcomes"] and "not available" in str(result)


def test_a_note_that_is_sure_to_be_called_has_the_greeks_of_a_short_bond():
    contract = la.BlackScholes(120, 0.037, 0.2), la.WorstOfNote(2.4, 4, initial=100, knock_in=0.6)
    result = la.price(
        *contract,
        la.Exercise(1, 4, by="issuer"),
        valuation=la.Valuation(hedge=False, outcomes=False, by_asset=False),
        training=la.Training(8),
    )
    bond = 102.4 * math.exp(-0.037 / 4)
    assert result.confidence_interval[0] <= bond <= result.confidence_interval[1] + 1e-9
    truths = {"delta": 0, "vega": 0, "rho": -bond / 4, "theta": 0.037 * bond}
    assert_covered(result.greeks, truths, {"delta": 0.01, "vega": 5, "rho": 5, "theta": 0.2})


def test_an_inherited_precision_is_still_inherited_afterwards():
    from lightning_amer.runtime.devices import without_tf32

    backends = torch.backends
    try:
        backends.fp32_precision = "tf32"
        with without_tf32():
            assert backends.cuda.matmul.fp32_precision == backends.mkldnn.matmul.fp32_precision == "ieee"
        assert backends.cuda.matmul.fp32_precision == "tf32"
    finally:
        backends.fp32_precision = "none"
    assert backends.cuda.matmul.fp32_precision == backends.mkldnn.matmul.fp32_precision == "none"
