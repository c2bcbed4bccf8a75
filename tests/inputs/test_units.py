"""Every argument has a unit, and the unit alone says whether a percent sign is right."""

import re

import pytest

import lightning_amer as la
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.inputs import specs
from lightning_amer.inputs.declarations import declared, is_declared
from lightning_amer.problem.problem import Problem

CLASSES = [cls for name in la.__all__ if isinstance(cls := getattr(la, name), type) and is_declared(cls)]
NO_NUMBERS = {"bool", "str", "None", "list[str]", "Payoff"}
GAS = "--process={class_path: MeanReverting, forward: 30, rate: 0, mean_reversion: 4, volatility: 50%}"
RATES = "--process={class_path: HullWhite, rate: 3%, mean_reversion: 3%, volatility: 90bp}"
SHARE = "--process={class_path: BlackScholes, spot: 100, rate: 3%, volatility: 20%}"
STORE = GAS, "--payoff={class_path: Storage, capacity: 10, injection: 1, withdrawal: 1}"
SWING = GAS, "--payoff={class_path: Swing, strike: 30, daily: [0, 1], total: [1, 2]}"
SWAP = RATES, "--payoff={class_path: Swaption, strike: 3%, start: 1, end: 3, frequency: 1, side: payer, notional: 1e6}"


def problem_of(*flags):
    return Problem(**building.contract(Arguments(["--exercise={maturity: 1, dates: 4}", *flags]).settings))


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_every_argument_that_takes_numbers_has_a_unit(cls):
    known = declared(cls)
    for name, parameter in specs.signature(cls).parameters.items():
        if not set(str(parameter.annotation).split(" | ")) <= NO_NUMBERS:
            assert name in known, name
            assert all(each.unit for each in (known[name].keys or {name: known[name]}).values()), name


def test_every_model_and_product_that_can_be_priced_declares_its_arguments():
    bases = {la.Model, la.SteppedProcess, la.Contract, la.GamePayoff, la.RatesPayoff, la.SwitchingPayoff}
    classes = [cls for name in la.__all__ if isinstance(cls := getattr(la, name), type)]
    assert {cls for cls in classes if issubclass(cls, la.Model | la.Contract)} - bases <= {*CLASSES}


@pytest.mark.parametrize(
    ("contract", "flag"),
    [
        (STORE, "payoff.capacity=100%"),
        (STORE, "payoff.injection=0.01%"),
        (STORE, "payoff.withdrawal={inventories: [0, 50%], rates: [1, 2]}"),
        (STORE, "payoff.inventory=50%"),
        (STORE, "payoff.injection_cost=1.5%"),
        (STORE, "payoff.withdrawal_cost=150bp"),
        (STORE, "payoff.limits=[{date: 0.5, least: 40%}]"),
        (STORE, "payoff.limits={date: 0.5, most: 90%}"),
        (SWING, "payoff.shortfall_penalty=25%"),
        (SWING, "payoff.total=[80%, 100%]"),
        (SWING, "exercise.maturity=50%"),
        (SWAP, "payoff.fee=50bp"),
        (SWAP, "payoff.notional=5%"),
        ((SHARE, "--payoff={class_path: BasketCall, weights: [-1]}"), "payoff.strike=5%"),
        ((SHARE, "--payoff={class_path: KnockOut, payoff: {class_path: Put, strike: 100}}"), "payoff.upper=120%"),
    ],
)
def test_a_percent_sign_on_a_volume_a_time_or_an_amount_is_refused(contract, flag):
    with pytest.raises(la.InputError, match=rf"^{flag.partition('=')[0]}.*(%|bp) would be read as"):
        problem_of(*contract, f"--{flag}")


def test_the_amount_that_is_advised_is_the_share_that_was_meant():
    with pytest.raises(la.InputError) as refusal:
        problem_of(*SWING, "--payoff.shortfall_penalty=25%")
    amount = re.search(r"such as (\S+)\.$", refusal.value.problem)[1]
    assert amount == "7.5" and problem_of(*SWING, f"--payoff.shortfall_penalty={amount}").warnings == []


def test_a_curve_is_advised_only_where_one_is_taken():
    with pytest.raises(la.InputError, match=r"payoff\.spread: .*give one value\.$"):
        la.CallableBond(0.03, 0, 2, 1, spread=[0.03, 0.04])
    with pytest.raises(la.InputError, match=r"as in \{times: \[1, 2\], zero_rates: "):
        la.BlackScholes(100, [0.03, 0.04], 0.2)
    assert la.BlackScholes(100, {"times": [1, 2], "zero_rates": [0.03, 0.04]}, 0.2).discount(2) < 0.93


def test_a_class_may_be_allowed_as_itself():
    class Mine(la.Put): ...

    for allow in ([Mine], Mine):
        specs.require_allowed(iter([specs.class_path(Mine)]), allow)
    with pytest.raises(la.InputError, match="If you trust it"):
        specs.require_allowed(iter(["other.Mine"]), [Mine])
