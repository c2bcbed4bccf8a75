"""What a release stored must open in every later one. Never regenerate a fixture: add a folder."""

import json
import shutil

import numpy as np
import pytest
import torch
from helpers import FIXTURES, NO_ESTIMATES, call, read_result

import lightning_amer as la

CHECKPOINTS = sorted(path for path in FIXTURES.glob("*/*.ckpt") if path.with_suffix(".answers.json").exists())
OWN = ["own_payoffs.Basket", "own_networks.Residual"]  # the classes of a user's that the fixtures name
# Stored values that are wrong, by their place. These two are a call and a put, which pay their price and the interest.
# The stored ones add the expected recovery of a step that the bond has survived.
CORRECTED_VALUES = {"decisions/convertible": {1: 105 + 3, 2: 102 + 1.5}}
each = pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: f"{path.parent.name}/{path.stem}")


@each
def test_a_stored_checkpoint_gives_its_stored_answers(path):
    version = int(path.parent.name[7:]) if path.parent.name.startswith("format_") else 1
    assert torch.load(path, weights_only=True)["lightning_amer"]["format_version"] == version
    expected = json.loads(path.with_suffix(".answers.json").read_text())
    answer = la.load(shutil.copy(path, "alone.ckpt"), OWN).predict(expected.pop("states"), expected.pop("time"))
    for place, value in CORRECTED_VALUES.get(f"{path.parent.name}/{path.stem}", {}).items():
        expected["value"][place] = value
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(answer, name), values, rtol=1e-4, atol=1e-4)


@each
@pytest.mark.usefixtures("small_side_samples")
def test_a_stored_checkpoint_alone_is_valued_again(path, folder):
    assert call("test", "--ckpt_path", shutil.copy(path, "alone.ckpt"), "--allow", json.dumps(OWN), *NO_ESTIMATES) == 0
    stored, again = la.Result.load(path.with_suffix(".result.json")), read_result(folder)
    assert again["lower_bound"]["value"] == pytest.approx(stored.lower_bound.value, abs=6 * stored.lower_bound.stderr)
    assert again["lower_bound"]["stderr"] < 2 * stored.lower_bound.stderr


@each
@pytest.mark.usefixtures("small_side_samples")
def test_a_stored_config_and_result_open_whole(path, folder):
    stored = json.loads(path.with_suffix(".result.json").read_text())
    assert la.Result.load(path.with_suffix(".result.json")).to_dict().items() >= stored.items()
    small = [f"--model.valuation.{flag}" for flag in ("by_asset=false", "outcomes=false", "paths=128", "gap_paths=64")]
    small += ["--model.valuation.greeks=false"] * ("note" in path.stem or "barrier" in path.parent.name)
    assert call("fit", "--config", path.with_suffix(".yaml"), "--ckpt_path", path, *small) == 0
    assert read_result(folder).keys() >= stored.keys()


@pytest.mark.parametrize("name", ["dividend_put", "first_release"])
def test_a_stored_american_model_is_valued_again_without_training(name, folder, monkeypatch):
    """The first has a finer refit, warnings, a confidence and times of day. The second is from before all of those."""
    path = FIXTURES / "american_interval" / f"{name}.ckpt"
    stored = la.Result.load(path.with_suffix(".result.json"))
    assert stored.to_dict().items() >= json.loads(path.with_suffix(".result.json").read_text()).items()
    assert "American" in str(stored)
    monkeypatch.delattr(la.MethodII, "update_targets")
    assert call("fit", "--config", path.with_suffix(".yaml"), "--ckpt_path", path) == 0
    again = read_result(folder)
    assert (again["confidence"], again["warnings"]) == (stored.confidence, stored.warnings)
    assert again["american"]["coarse_price"] == stored.american["coarse_price"]
    low, high = again["american"]["interval"]
    assert low < stored.american["estimate"] < high < low + 0.6


@pytest.mark.parametrize(("flag", "field"), [("--exercise.by=issuer", "exercise.by"), ("--payoff.rebate=1", "rebate")])
def test_a_term_that_a_stored_contract_did_not_know_cannot_change_on_resuming(flag, field, capsys):
    path = FIXTURES / "barriers_and_notes" / "first_release_barrier.ckpt"
    assert call("fit", "--config", path.with_suffix(".yaml"), flag, "--ckpt_path", path) == 2
    assert f"{field}: the checkpoint was trained with" in capsys.readouterr().err
