"""Every product on a real CUDA device, held to its result on the CPU. ``scripts/test -m gpu`` runs these."""

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from device_products import PRODUCTS, assert_alike, priced
from helpers import PUT_YAML, call, put_contract
from oracles import lattice as exact

import lightning_amer as la

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")]
SURE = la.Valuation(confidence=0.9999)


def put_value(strike=40):
    return exact.Lattice(exact.put(strike), 36, 0.06, 0.2, exact.even_dates(1, 4)).value


def overlap(one, other):
    return np.all(np.less_equal(one["low"], other["high"]) & np.less_equal(other["low"], one["high"]))


@pytest.mark.parametrize("product", PRODUCTS)
def test_each_product_agrees_with_the_cpu(product):
    assert_alike(priced(product, "cuda"), priced(product, "cpu"))


@pytest.mark.parametrize("product", ["ranked", "Heston", "several rights"])
def test_method_one_agrees_with_the_cpu(product):
    assert_alike(priced(product, "cuda", la.MethodI), priced(product, "cpu", la.MethodI))


def test_the_command_meets_a_tolerance_and_its_saved_model_answers_on_the_cpu(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "put.yaml").write_text(PUT_YAML)
    flags = "--trainer.accelerator=cuda", "--model.tolerance=0.001", "--model.valuation.confidence=0.9999"
    assert not call("fit", "--config=put.yaml", *flags)
    result = la.Result.load(next(tmp_path.rglob("result.json")))
    low, high = result.confidence_interval
    assert low <= put_value() <= high and high - low <= 0.001
    saved = la.load(next(tmp_path.rglob("last.ckpt")))
    assert saved.predict([[36.0]]).continuation[0] == pytest.approx(put_value(), abs=0.01)


def test_a_book_holds_the_lattice():
    config = yaml.safe_load(PUT_YAML) | {"trainer": {"accelerator": "cuda"}}
    config["model"] = {"tolerance": 0.002, "valuation": {"confidence": 0.9999}}
    prices = la.book(pd.DataFrame({"payoff.strike": [38, 40, 42]}), config).prices
    truths = [put_value(strike) for strike in (38, 40, 42)]
    assert ((prices["low"] <= truths) & (prices["high"] >= truths) & (prices["high"] - prices["low"] <= 0.002)).all()


@pytest.mark.parametrize("product", ["cancellable swap", "Hull-White"])  # sorted paths, and whole Sobol paths
def test_exposure_agrees_with_the_cpu(product):
    process, payoff, exercise = PRODUCTS[product]
    budget = {"training": la.Training(2, rounds=1), "valuation": la.Valuation(8_192, confidence=0.9999)}
    there, here = (
        la.exposure(process, [la.Trade(payoff, exercise)], 4, hazard=0.02, device=device, **budget).to_dict()
        for device in ("cuda", "cpu")
    )
    assert overlap(there["epe"], here["epe"]) and overlap(there["cva"], here["cva"])


def test_a_scenario_holds_the_lattice():
    process, payoff, exercise = put_contract()
    moved = {"up": la.BlackScholes(37, 0.06, 0.2)}
    found = la.scenarios(process, [la.Trade(payoff, exercise)], moved, 0.01, valuation=SURE, device="cuda").to_dict()
    truth = exact.Lattice(exact.put(40), 37, 0.06, 0.2, exact.even_dates(1, 4)).value - put_value()
    assert found["changes"]["up"]["low"] <= truth <= found["changes"]["up"]["high"]


def test_an_audit_agrees_with_the_cpu():
    there, here = (
        la.audit(*put_contract(), lambda states, time: states[:, 0] <= 34, 0.01, valuation=SURE, device=device)
        for device in ("cuda", "cpu")
    )
    assert overlap(there.to_dict()["shortfall"], here.to_dict()["shortfall"])
