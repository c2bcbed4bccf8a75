"""What users of Lightning and PyTorch expect to work, and a ``price`` that takes nothing from its surroundings."""

import multiprocessing
import os
import signal

import numpy as np
import pytest
import torch
from helpers import FIXTURES, METHODS, bounds_only, figures_of, fit, put_contract, trainer
from pretend_device import pretend_gpu
from torch.utils.data import DataLoader, TensorDataset

import lightning_amer as la

SMALL = {"training": la.Training(2), "valuation": la.Valuation(256, 64, by_asset=False)}
CHECKPOINTS = {"put": la.MethodII, "heston_asian": la.MethodII, "max_call_method_one": la.MethodI}


def small_price(contract=None, model=la.MethodII):
    result = la.price(*(contract or put_contract(american=True)), model=model, data=la.PathData(64, 1), **SMALL)
    return figures_of(result.to_dict())


@pytest.fixture(scope="module")
def plain():
    return small_price()


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "1", "SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "book", "SLURM_PROCID": "0"},
        {"SLURM_NTASKS": "4", "SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "book", "SLURM_PROCID": "3"},
        {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "2", "RANK": "1", "LOCAL_RANK": "1"},
        {"PL_TRAINER_MAX_STEPS": "1", "PL_TRAINER_PRECISION": "bf16-mixed"},
    ],
)
def test_price_takes_nothing_from_its_surroundings(environment, plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_bytes((FIXTURES / "format_1" / "basket.ckpt").read_bytes())
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert small_price() == plain
    assert [path.name for path in tmp_path.iterdir()] == ["hpc_ckpt_1.ckpt"]


def price_and_be_terminated(hook, handler=signal.SIG_DFL):
    def terminate(self, *args):
        os.kill(os.getpid(), signal.SIGTERM)
        return getattr(la.MethodII, hook)(self, *args)

    signal.signal(signal.SIGTERM, handler)  # an earlier test may have run the command line in this process
    model = type("Terminated", (la.MethodII,), {hook: terminate})
    la.price(
        *put_contract(2), model=model, data=la.PathData(64, 2), training=la.Training(1), valuation=bounds_only(64, 64)
    )


@pytest.mark.parametrize("hook", ["train_dataloader", "loss", "evaluate"])
def test_sigterm_ends_a_process_that_is_pricing(hook):
    process = multiprocessing.get_context("fork").Process(target=price_and_be_terminated, args=[hook], daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == -signal.SIGTERM


def test_a_callers_own_sigterm_handler_decides():
    calls = []
    before = signal.getsignal(signal.SIGTERM)
    try:
        price_and_be_terminated("loss", lambda *_: calls.append(1))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(calls) == 2  # once for each batch, and the run went on


@pytest.mark.parametrize("context", [torch.inference_mode, torch.no_grad, lambda: torch.autocast("cpu")])
def test_price_inside_another_mode(context, plain):
    with context():
        assert small_price() == plain


@pytest.fixture
def double_by_default():
    yield lambda: torch.set_default_dtype(torch.float64)
    torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("model", METHODS)
def test_double_precision_by_default_changes_nothing(model, double_by_default):
    def contract():
        return la.BlackScholes(100, 0.05, [0.2, 0.3], 0.1, 0.5), la.MaxCall(100), la.Exercise(1, 2)

    expected = small_price(contract(), model)
    double_by_default()
    assert small_price(contract(), model) == expected
    assert torch.get_default_dtype() is torch.float64


def test_a_users_double_tensors_work_under_that_default(double_by_default):
    class Weighted(la.Payoff):
        def forward(self, spot):
            return (100 - spot @ torch.tensor([0.5, 0.5])).relu()

    process, exercise = la.BlackScholes(100, 0.05, [0.2, 0.3]), la.Exercise(1, 2)
    expected = small_price((process, Weighted(), exercise))
    double_by_default()
    found = small_price((process, Weighted(), exercise))
    assert found["price"] == pytest.approx(expected["price"], abs=expected["upper_bound"]["stderr"])


@pytest.mark.parametrize(("name", "model"), CHECKPOINTS.items())
def test_load_from_checkpoint_needs_nothing_else(name, model):
    path = FIXTURES / "format_1" / f"{name}.ckpt"
    stored = la.Result.load(path.with_suffix(".result.json"))
    loaded = model.load_from_checkpoint(path, map_location="cpu", valuation=bounds_only(4096, 128))
    result = loaded.evaluate()
    added_since = {"by": "holder", "rights": 1, "min_rights": 0, "refraction": 0} | dict.fromkeys(
        ("exercised_on", "called_on")
    )
    for part in ("process", "payoff"):
        given = result.contract[part]["init_args"]
        assert {given.pop(name) for name in given.keys() - stored.contract[part]["init_args"].keys()} == {None}
    assert result.contract == stored.contract | {"exercise": stored.contract["exercise"] | added_since}
    assert (result.seed, result.training) == (stored.seed, stored.training)
    assert result.lower_bound.value == pytest.approx(stored.lower_bound.value, abs=6 * stored.lower_bound.stderr)
    assert result.lower_bound.stderr < 2 * stored.lower_bound.stderr


class Mine(la.Put):
    pass


def test_load_from_checkpoint_imports_only_what_is_allowed_or_given(tmp_path):
    process, _, exercise = put_contract()
    model = fit(la.MethodII(process, Mine(40), exercise, **SMALL), la.PathData(64, 1))
    model.trainer.save_checkpoint(path := tmp_path / "mine.ckpt")
    with pytest.raises(la.InputError, match="allow"):
        la.MethodII.load_from_checkpoint(path)
    with path.open("rb") as file:
        assert la.MethodII.load_from_checkpoint(file, payoff=Mine(40)).evaluate().price == model.result.price
    with pytest.raises(la.InputError, match="^model.class_path"):
        la.MethodI.load_from_checkpoint(path, payoff=Mine(40))


@pytest.mark.filterwarnings("ignore")
def test_trainer_predict_answers_as_a_saved_model_does():
    path = FIXTURES / "format_1" / "put.ckpt"
    states, times = torch.tensor([[31.0], [36], [40]]), torch.tensor([0.25, 0.3, 0.5])
    model, saved = la.MethodII.load_from_checkpoint(path), la.load(path)
    with pretend_gpu():
        timed = trainer(accelerator="cuda").predict(model, DataLoader(TensorDataset(states, times), batch_size=2))
    (today,) = trainer().predict(model, DataLoader(states, batch_size=3))
    np.testing.assert_allclose(torch.cat([part.value for part in timed]), saved.predict(states, times).value, rtol=1e-5)
    np.testing.assert_array_equal(today.shares, saved.predict(states).shares)


def test_a_fit_with_no_epoch_to_run_still_has_a_result():
    model = fit(la.MethodII(*put_contract(), **SMALL), max_epochs=0)
    assert model.result.training == {"epochs": 0, "rounds": 1, "finished": False}
