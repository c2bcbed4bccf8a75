"""What someone who knows Lightning would try first."""

import math

import pytest
import torch
import yaml
from helpers import METHODS, NO_ESTIMATES, PUT_YAML, TINY, bounds_only, call, fit, put_contract, trainer
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.optim.lr_scheduler import OneCycleLR
from torch.utils.data import DataLoader

import lightning_amer as la

SMALL = {"valuation": bounds_only(256, 64)}


def few_batches():
    return la.PathData(128, 5, validation_paths=256)


class Record(Callback):
    def __init__(self):
        self.rates, self.metrics = [], []

    def on_train_batch_end(self, trainer, *_):
        self.rates.append(self.rate)

    def on_before_optimizer_step(self, trainer, pl_module, optimizer):
        self.rate = optimizer.param_groups[0]["lr"]

    def on_validation_end(self, trainer, pl_module):
        if not trainer.sanity_checking:
            self.metrics.append({name: value.item() for name, value in trainer.callback_metrics.items()})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "put.yaml").write_text(PUT_YAML)
    return tmp_path


def test_a_sweep_can_compare_its_runs(folder):
    assert call("fit", "--config=put.yaml", "--payoff.strike=41", *TINY, *NO_ESTIMATES) == 0
    run = folder / "lightning_logs" / "version_0"
    settings = yaml.safe_load((run / "hparams.yaml").read_text())
    wanted = {"payoff.strike": 41, "payoff.class_path": "Put", "model.training.epochs": 2, "data.batches": 3}
    assert wanted.items() <= settings.items()
    events = EventAccumulator(str(run)).Reload()
    assert events.PluginTagToContent("hparams") and len(events.Scalars("result/width")) == 1


class KeepsItsOwn(la.MethodII):
    def __init__(self, *contract, weight=1.0, **options):
        super().__init__(*contract, **options)
        self.save_hyperparameters("weight")


def test_a_checkpoint_keeps_only_a_subclasss_own_hyperparameters(tmp_path):
    model = fit(KeepsItsOwn(*put_contract(2), weight=2.0, training=la.Training(1), **SMALL), few_batches())
    assert model.hparams["process.spot"] == 36
    model.trainer.save_checkpoint(tmp_path / "own.ckpt")
    assert torch.load(tmp_path / "own.ckpt")["hyper_parameters"] == {"weight": 2.0}


@pytest.mark.parametrize("monitor", ["val/gap", "val/loss"])
@pytest.mark.usefixtures("no_baseline")
def test_a_stock_early_stopping_lets_method_one_finish_its_sweep(monitor):
    record, model = Record(), la.MethodI(*put_contract(12), training=la.Training(1), **SMALL)
    fit(model, la.PathData(256, 8, validation_paths=256), callbacks=[EarlyStopping(monitor, patience=1), record])
    first, last = record.metrics[15], record.metrics[-1]  # after the sweep's first step, and after its last
    assert model.result.training["finished"]
    assert last["val/gap"] < first["val/gap"] / 2 and last["step/gap"] > first["step/gap"]


def test_its_threshold_still_ends_method_one():
    model = la.MethodI(*put_contract(12), training=la.Training(1), **SMALL)
    fit(model, few_batches(), callbacks=[EarlyStopping("val/gap", stopping_threshold=100)])
    assert model.result.training["epochs"] == 1


class Cycles:
    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters())
        cycle = OneCycleLR(optimizer, 0.01, total_steps=self.trainer.estimated_stepping_batches)
        return [optimizer], [{"scheduler": cycle, "interval": "step"}]


class CyclingMethod(Cycles, la.MethodII):
    def on_fit_start(self):
        """A user's hook often leaves out ours."""


class CyclingStep(Cycles, la.MethodIStep):
    pass


def assert_is_one_cycle(rates):
    peak = rates.index(max(rates))
    assert rates[: peak + 1] == sorted(rates[: peak + 1]) and rates[peak:] == sorted(rates[peak:], reverse=True)
    assert rates[0] == pytest.approx(0.01 / 25) and max(rates) > 0.009 and rates[-1] < 0.001


@pytest.mark.parametrize("model", METHODS)
def test_a_one_cycle_schedule_spans_each_stage_of_an_unlimited_trainer(model):
    record, options = Record(), {"training": la.Training(4), **SMALL}
    if model is la.MethodI:
        method, stages = model(*put_contract(2), step_class=CyclingStep, **options), [80, 20]
    else:
        method, stages = CyclingMethod(*put_contract(2), **options), [20]
    method.training_settings.patience = 100
    fit(method, few_batches(), callbacks=[record])
    assert method.result.training["finished"] and method.trainer.max_steps == -1
    for rates in torch.tensor(record.rates, dtype=torch.float64).split(stages):
        assert_is_one_cycle(rates.tolist())


def test_the_command_line_needs_no_length_for_it(folder):
    flags = ["--lr_scheduler=OneCycleLR", "--lr_scheduler.max_lr=0.01", "--data.batches=10"]
    monitor = "--trainer.callbacks+={class_path: LearningRateMonitor, init_args: {logging_interval: step}}"
    assert call("fit", "--config=put.yaml", *TINY, *NO_ESTIMATES, *flags, monitor, "--trainer.log_every_n_steps=1") == 0
    events = EventAccumulator(str(folder / "lightning_logs" / "version_0")).Reload()
    rates = [each.value for each in events.Scalars("lr-StackedSOAP")]
    assert max(rates) > 0.009 and rates[-1] < 0.002


@pytest.mark.parametrize(("precision", "reason"), [("64-true", "Double precision"), ("bf16-true", "Half precision")])
def test_another_precision_is_refused_for_its_own_reason(precision, reason):
    with pytest.raises(la.InputError, match=f"use 32-true. {reason}"):
        fit(la.MethodII(*put_contract()), precision=precision)


@pytest.mark.parametrize("model", METHODS)
def test_a_loader_of_stored_paths_is_told_that_the_dual_needs_a_simulator(model):
    loader = DataLoader(torch.rand(64, 5), batch_size=16)
    for loaders in ([loader], [loader, loader]):
        with pytest.raises(la.InputError, match="needs a simulator"):
            trainer().fit(model(*put_contract()), *loaders)
    with pytest.raises(la.InputError, match="needs a simulator"):
        la.price(*put_contract(), model=model, data=loader)


class Replays(la.Process):
    """Looks up stored paths by their row, at random, or by the first step's noise."""

    extra_state = ("path",)

    def __init__(self, by):
        super().__init__(36, 0.06)
        self.by, self.paths = by, 36 * (0.1 * torch.arange(5_000.0).square().cos().view(-1, 5).cumsum(1)).exp()

    def initial_state(self):
        return self.spot.new_tensor([36, 0])

    def step(self, state, start, end, noise):
        rows = {
            "row": torch.arange(len(state)) % 1_000,
            "chance": torch.randint(1_000, (len(state),)),
            "noise": (state[:, 1] if start else 999 * torch.special.ndtr(noise[:, 0])).long(),
        }[self.by]
        return torch.stack([self.paths[rows, math.ceil(4 * end)], rows], 1).to(state)


@pytest.mark.parametrize("by", ["row", "chance"])
def test_so_is_a_process_that_replays_them(by):
    with pytest.raises(la.InputError, match="needs a simulator"):
        la.MethodII(Replays(by), *put_contract()[1:])


def test_a_process_that_picks_a_whole_path_at_once_is_warned_of():
    assert "foresee the whole path" in la.MethodII(Replays("noise"), *put_contract()[1:]).problem.warnings[0]
