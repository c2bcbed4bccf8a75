"""The regression as a LightningModule: the loss, the optimizer and its schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import Tensor
from torch.optim import Optimizer

from lightning_amer.callbacks.early_stopping import KeepBestWeights
from lightning_amer.callbacks.modules import Progress
from lightning_amer.inputs.errors import InputError, NumericalError
from lightning_amer.kernel.recursion import MINIMISER, first_value
from lightning_amer.methods import schedules
from lightning_amer.methods.paths import PathSegment
from lightning_amer.methods.settings import Training
from lightning_amer.networks.pair import Pair, Samples, regression_loss, weighted_square
from lightning_amer.networks.soap import StackedSOAP
from lightning_amer.problem.checks import NEEDS_SIMULATOR
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import usable

WARM_UP_BATCHES = 30  # while the optimizer's estimates of the curvature settle
LEARNING_RATES = {"soap": 1e-2, "adam": 5e-3}


def require_simulated(batch: Any, kind: type) -> None:
    """Refuse a batch that does not come from the method's own simulation."""
    if not isinstance(batch, kind):
        raise InputError("data", f"got a batch of type {type(batch).__name__}. {NEEDS_SIMULATOR}")


def keep_off_apple_gpus(trainer: Trainer) -> None:
    """Move a Trainer to the CPU if its device has no double precision."""
    strategy = trainer.strategy
    if isinstance(strategy, SingleDeviceStrategy) and usable(strategy.root_device) != strategy.root_device:
        strategy._root_device, strategy.accelerator = CPU, CPUAccelerator()


def named_bounds(prefix: str, lower: Tensor, upper: Tensor) -> dict[str, Tensor]:
    """Return two bounds and their gap, by the names under which they are logged."""
    return {f"{prefix}/lower_bound": lower, f"{prefix}/upper_bound": upper, f"{prefix}/gap": upper - lower}


class Learner(LightningModule):
    """Trains ``self.pair`` in stages, each with its own budget, learning-rate schedule and best weights."""

    pair: Pair
    _bounds_prefix = "val"  # of the names under which the bounds on a validation batch are logged

    def __init__(self, training: Training) -> None:
        super().__init__()
        self.training_settings, self.progress = training, Progress()
        self.optimizer_factory: Callable[[Iterable[Tensor]], Optimizer] | None = None
        self.scheduler_factory: Callable[[Optimizer], Any] | None = None
        self._peak_rate: float | None = None  # set while our own schedule is in charge
        self._scheduler: Any = None
        self._scheduler_state: dict[str, Any] | None = None
        self._is_unlimited = False  # whether the Trainer leaves the length of the training to us
        self._losses: list[Tensor] = []
        self.history: list[list[float]] = []  # each validation's loss, lower bound and upper bound

    @property
    def _stage_epochs(self) -> int:
        """The most epochs of the present stage."""
        raise NotImplementedError

    @property
    def stage_is_ending(self) -> bool:
        """Whether the present epoch is its stage's last."""
        return self.progress.stalled or self.progress.epoch + 1 >= self._stage_epochs

    @property
    def patience(self) -> int:
        """How many epochs without a better validation loss end the stage."""
        return self.training_settings.patience or max(5, self._stage_epochs // 2)

    def _end_stage(self) -> None:
        """Move on to the next stage, or finish."""
        self.progress.finished = True

    def _stage_rate(self) -> float:
        """Return the present stage's peak learning rate, as a share of the first's."""
        return 1.0

    def _planned_batches(self) -> int:
        """Return about how many batches the first round has."""
        raise NotImplementedError

    def loss(self, batch: Samples) -> Tensor:
        """Return the regression loss of a batch of rows."""
        return regression_loss(self.pair, batch)

    def training_step(self, batch: Samples, batch_idx: int) -> Tensor:
        """Return the loss to minimise."""
        require_simulated(batch, Samples)
        return self.loss(batch)

    def validation_step(self, batch: PathSegment, batch_idx: int) -> None:
        """Log the paper's loss and the non-nested bounds, on paths that training never sees."""
        require_simulated(batch, PathSegment)
        (continuations, increments), layout = batch.fitted_by(self.pair), self.pair.layout
        rolling = batch.decided(continuations, increments, self.pair)
        values = rolling.policy_values()
        fitted = torch.cat([*continuations], 1), torch.cat([*increments], 1)
        residual, running = batch.with_targets(values).target - fitted[0] - fitted[1], batch.running()
        loss = weighted_square(layout, residual if running is None else residual * running, batch.rows.scale)
        least = first_value(rolling.paths, MINIMISER) if rolling.paths.has_opponent else values[0]
        lower, upper = batch.mean_bounds(least, rolling.dual_value())
        scalars = {"val/loss": loss} | named_bounds(self._bounds_prefix, lower, upper)
        self.log_dict(scalars, batch_size=1, sync_dist=True)

    def configure_optimizers(self) -> Any:
        """Return the optimizer of ``self.pair``. One that a subclass or the command line gives keeps its own rate."""
        settings, weights = self.training_settings, list(self.pair.parameters())
        if self.optimizer_factory:
            return self.optimizer_factory(weights)
        rate = settings.learning_rate or LEARNING_RATES[settings.optimizer]
        self._peak_rate = rate if settings.decay and not self.scheduler_factory else None
        if settings.optimizer == "adam":
            return torch.optim.Adam(weights, rate, betas=(0.9, 0.99))
        return StackedSOAP(weights, rate)

    def configure_callbacks(self) -> list[Callback]:
        """Return the callbacks that the method needs, less those of which the Trainer has its own."""
        present = getattr(self._trainer, "callbacks", [])
        return [new for new in self._own_callbacks() if not any(isinstance(old, type(new)) for old in present)]

    def _own_callbacks(self) -> list[Callback]:
        """Return the callbacks that the method needs."""
        return [KeepBestWeights(), schedules.UnlimitedAgain()]

    def setup(self, stage: str) -> None:
        """Check the Trainer's precision, and keep it off a device that has no double precision."""
        self.check_precision(self.trainer.precision)
        self._losses.clear()
        keep_off_apple_gpus(self.trainer)

    @staticmethod
    def check_precision(precision: object) -> None:
        """Refuse a precision other than single."""
        if str(precision) in ("32", "32-true"):
            return
        reason = "Half precision is too coarse for the bounds."
        if str(precision).startswith("64"):
            reason = "Double precision would add nothing: sums use it already, and the interval allows for rounding."
        raise InputError("trainer.precision", f"{precision} is not supported; use 32-true. {reason}")

    def _tell_length(self) -> None:
        """Have ``trainer.estimated_stepping_batches`` be finite until the optimizers have been configured."""
        trainer, batches = self.trainer, self._planned_batches()
        self._is_unlimited = trainer.state.fn == "fit" and schedules.is_unlimited(trainer)
        if self._is_unlimited:
            trainer.fit_loop.epoch_loop.max_steps = max(batches // trainer.accumulate_grad_batches, 1)

    def on_fit_start(self) -> None:
        """Train nothing more if training has finished."""
        self.trainer.should_stop = self.progress.finished

    def on_train_start(self) -> None:
        """Start a scheduler from the command line, or resume it."""
        self._restart_scheduler()

    def on_train_batch_start(self, batch: Samples, batch_idx: int) -> None:
        """Set the learning rate: a short warm-up, a plateau, then a linear decay to zero."""
        batches = self.trainer.num_training_batches
        done, total = self.progress.epoch * batches + batch_idx, self._stage_epochs * batches
        if self.global_step:
            lightnings = [each.scheduler for each in self.trainer.lr_scheduler_configs if self._is_unlimited]
            schedules.place_cycles([self._scheduler, *lightnings], done / total)
        if self._peak_rate is None:
            return
        share = min(1, (done + 1) / min(WARM_UP_BATCHES, total / 10), 1.5 * (1 - done / total))
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = 0.0 if self.progress.finished else self._peak_rate * self._stage_rate() * share

    def on_before_backward(self, loss: Tensor) -> None:
        """Keep the loss. Looking at it now would make the host wait for the device at every step."""
        self._losses.append(loss.detach())

    def on_validation_start(self) -> None:
        """Refuse to go on from a loss that was not finite."""
        self._mean_loss()

    def _mean_loss(self) -> Tensor | None:
        mean = torch.stack(self._losses).mean() if self._losses else None
        if mean is not None and not mean.isfinite():
            raise NumericalError(
                f"the training loss is {mean.item()} in epoch {self.progress.epochs + 1}, so there is no price; "
                "check the payoff and the process, or lower model.training.learning_rate."
            )
        return mean

    def on_validation_end(self) -> None:
        """Keep the validation's figures for the progress bar and the report."""
        names, metrics = ("val/loss", "val/lower_bound", "val/upper_bound"), self.trainer.callback_metrics
        if not self.trainer.sanity_checking and all(name in metrics for name in names):
            self.history.append([metrics[name].item() for name in names])

    def on_train_epoch_end(self) -> None:
        """Log the loss, and count the epoch."""
        if (loss := self._mean_loss()) is not None:
            self.log("train/loss", loss, sync_dist=True)
            self._losses.clear()
        if self._scheduler:
            monitor = getattr(self._scheduler, "monitor", None)
            self._scheduler.step(*([self.trainer.callback_metrics[monitor]] if monitor else []))
        if not self.progress.finished:
            ending = self.stage_is_ending
            self.progress.epoch += 1
            self.progress.epochs += 1
            if ending:
                self._end_stage()
                self.progress.epoch, self.progress.stalled = 0, False
                self._restart_scheduler()
        self.trainer.should_stop |= self.progress.finished

    def _restart_scheduler(self) -> None:
        if self.scheduler_factory is None:
            return
        optimizer = self.trainer.optimizers[0]
        rates = [group["lr"] for group in optimizer.param_groups]
        for group in optimizer.param_groups:
            group["lr"] = group.get("initial_lr", optimizer.defaults["lr"])
        self._scheduler = self.scheduler_factory(optimizer)
        if self._scheduler_state:
            self._scheduler.load_state_dict(self._scheduler_state)
            self._scheduler_state = None
            for group, rate in zip(optimizer.param_groups, rates, strict=True):
                group["lr"] = rate
