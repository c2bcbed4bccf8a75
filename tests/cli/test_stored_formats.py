"""What a release stored must open in every later one. Never regenerate a fixture: add a folder."""

import json
import shutil

import numpy as np
import pytest
import torch
from helpers import FIXTURES, call, read_result

import lightning_amer as la

CHECKPOINTS = sorted(FIXTURES.glob("format_*/*.ckpt"))
each = pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: f"{path.parent.name}/{path.stem}")


@each
def test_a_stored_checkpoint_gives_its_stored_answers(path):
    assert torch.load(path, weights_only=True)["lightning_amer"]["format_version"] == int(path.parent.name[7:])
    expected = json.loads(path.with_suffix(".answers.json").read_text())
    answer = la.load(shutil.copy(path, "alone.ckpt")).predict(expected.pop("states"), expected.pop("time"))
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(answer, name), values, rtol=1e-4, atol=1e-4)


@each
def test_a_stored_checkpoint_alone_is_valued_again(path, folder):
    assert call("test", "--ckpt_path", shutil.copy(path, "alone.ckpt")) == 0
    stored, again = la.Result.load(path.with_suffix(".result.json")), read_result(folder)
    assert again["lower_bound"]["value"] == pytest.approx(stored.lower_bound.value, abs=6 * stored.lower_bound.stderr)
    assert again["lower_bound"]["stderr"] < 2 * stored.lower_bound.stderr


@each
def test_a_stored_config_and_result_open_whole(path, folder):
    stored = json.loads(path.with_suffix(".result.json").read_text())
    assert la.Result.load(path.with_suffix(".result.json")).to_dict().items() >= stored.items()
    assert call("fit", "--config", path.with_suffix(".yaml"), "--ckpt_path", path) == 0
    assert read_result(folder).keys() >= stored.keys()
