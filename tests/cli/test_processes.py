"""Several ranks, and being killed."""

import os
import signal
import subprocess
import time

import pytest
import torch
from helpers import (
    CONVERTIBLE_YAML,
    NOTE_YAML,
    STORAGE_YAML,
    SWAPTION_YAML,
    SWING_YAML,
    TINY,
    call,
    command,
    figures_of,
    forked,
    on_two_ranks,
    output_of,
    read_result,
)

LAST = "lightning_logs/version_0/checkpoints/last.ckpt"
HELPERS = """
import pathlib, time
import lightning, torch, lightning_amer

class Put(lightning_amer.Payoff):
    def forward(self, spot):
        return (40 - spot[..., 0]).relu()

class Network(torch.nn.Sequential):
    def __init__(self, inputs, outputs):
        super().__init__(torch.nn.Linear(inputs, 8), torch.nn.BatchNorm1d(8), torch.nn.Linear(8, outputs))

class Record(lightning.Callback):
    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.normals = batch.normals

    def on_fit_end(self, trainer, pl_module):
        weights = torch.cat([weight.flatten() for weight in pl_module.parameters()])
        torch.save([self.normals, weights, pl_module.result.price], f"rank_{trainer.global_rank}.pt")

class Stall(lightning.Callback):
    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        if trainer.current_epoch == 17 and batch_idx == 1:
            pathlib.Path("stalled").touch()
            time.sleep(120)
"""
DDP = ["--trainer.devices=2", "--trainer.strategy=ddp"]


@pytest.fixture(autouse=True)
def users_module(folder, monkeypatch):
    (folder / "mine.py").write_text(HELPERS)
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize(
    ("model", "config"),
    [
        pytest.param("MethodI", NOTE_YAML, id="note"),
        pytest.param("MethodII", None, id="own put"),
        pytest.param("MethodII", SWAPTION_YAML, id="swaption", marks=pytest.mark.slow),
        pytest.param("MethodI", SWING_YAML, id="swing", marks=pytest.mark.slow),
        pytest.param("MethodII", SWING_YAML, id="swing II", marks=pytest.mark.slow),
        pytest.param("MethodII", STORAGE_YAML, id="storage", marks=pytest.mark.slow),
        pytest.param("MethodI", CONVERTIBLE_YAML, id="convertible", marks=pytest.mark.slow),
    ],
)
def test_two_ranks_draw_different_paths_and_reduce_exactly(model, config, folder):
    flags = [
        f"--model={model}",
        "--trainer.callbacks+=mine.Record",
        "--model.valuation.paths=50000",
    ]
    (folder / "other.yaml").write_text(config or "")
    contract = ["--config=other.yaml"] if config else ["--config=put.yaml", "--payoff=mine.Put"]
    contract += [] if config else ["--model.network.continuation_module=mine.Network"]
    output = on_two_ranks("fit", *contract, *TINY, *flags, *DDP, cwd=folder)
    (normals, weights, price), (other_normals, other_weights, other_price) = (
        torch.load(f"rank_{k}.pt") for k in (0, 1)
    )
    assert not torch.isin(normals, other_normals).any()
    assert torch.equal(weights, other_weights)
    assert price == other_price
    assert output.count("95% interval") == 1
    assert [path.name for path in (folder / "lightning_logs").iterdir()] == ["version_0"]

    assert call("test", "--ckpt_path", LAST, "--allow=[mine.Put, mine.Network]") == 0
    two, one = read_result(folder), read_result(folder, 1)
    assert two["paths"] == one["paths"]
    takes = [
        (result["expected_take"] or result["expected_inventory"] or result["outcomes"]["exercise"])["value"]
        for result in (two, one)
    ]
    assert takes[0] == pytest.approx(takes[1], rel=1e-9)
    assert two["lower_bound"] == pytest.approx(one["lower_bound"], rel=1e-9)
    assert two["upper_bound"] == pytest.approx(one["upper_bound"], rel=1e-9)


@pytest.mark.parametrize(
    ("model", "kill", "status"),
    [
        ("MethodI", signal.SIGKILL, -9),
        ("MethodII", signal.SIGTERM, 143),
        ("MethodII", signal.SIGINT, 130),
        pytest.param("MethodII", signal.SIGKILL, -9, marks=pytest.mark.slow),
        pytest.param("MethodI", signal.SIGTERM, 143, marks=pytest.mark.slow),
        pytest.param("MethodI", signal.SIGINT, 130, marks=pytest.mark.slow),
    ],
)
def test_a_killed_run_resumes_to_the_unbroken_result(model, kill, status, folder):
    flags = [
        "fit",
        "--config=put.yaml",
        f"--model={model}",
        *TINY,
        f"--model.training.epochs={3 if model == 'MethodI' else 24}",
    ]
    process = forked(call, *flags, "--trainer.callbacks+=mine.Stall", cwd=folder)
    while not (folder / "stalled").exists():
        assert process.is_alive(), (folder / "output.txt").read_text()
        time.sleep(0.05)
    os.kill(process.pid, kill)
    assert "Traceback" not in output_of(process, folder, status)
    assert not list(folder.rglob("result.json"))
    assert call(*flags, "--ckpt_path", LAST) == 0
    assert call(*flags) == 0
    assert figures_of(read_result(folder, 1)) == figures_of(read_result(folder, 2))


def test_a_killed_run_on_two_ranks_resumes_to_the_unbroken_result(folder):
    flags = ["fit", "--config=put.yaml", "--model=MethodI", *TINY, "--model.training.epochs=3", *DDP]
    line = command(*flags, "--trainer.callbacks+=mine.Stall")
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while not (folder / "stalled").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGTERM)  # both ranks, as a scheduler does
        process.communicate(timeout=60)
    assert process.returncode != 0
    assert not list(folder.rglob("result.json"))
    for more in (["--ckpt_path", LAST], []):
        on_two_ranks(*flags, *more, cwd=folder)
    assert figures_of(read_result(folder, 1)) == figures_of(read_result(folder, 2))
