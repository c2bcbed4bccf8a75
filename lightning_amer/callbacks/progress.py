"""One progress display for a whole run."""

from __future__ import annotations

from typing import Any, cast

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar

from lightning_amer.callbacks.modules import TrainsInRounds
from lightning_amer.results.number_texts import decimals
from lightning_amer.runtime import activity
from lightning_amer.runtime.display import Display, is_requested


class BoundsBar(ProgressBar):
    """Shows each round of training, with the bounds on the validation paths, and then each sample of the valuation."""

    def __init__(self) -> None:
        super().__init__()
        self.display: Display | None = None
        self.enabled, self.round, self.first_epoch = True, -1, 0
        self.training = activity.Activity("training")

    def disable(self) -> None:
        self.enabled = False

    def enable(self) -> None:
        self.enabled = True

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.display, self.round = Display() if self.enabled and not is_requested() else None, -1
        activity.begin(activity.Activity("drawing the first paths"))

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        method = cast(TrainsInRounds, pl_module)
        progress = method.progress
        if progress.round != self.round:
            self.round, self.first_epoch = progress.round, progress.epochs
            name = "training further" if progress.began else "training"
            self.training = activity.Activity(name, method.rounds.expected_epochs - progress.epochs)
        self.training.done = progress.epochs - self.first_epoch
        if method.history:
            _, lower, upper = method.history[-1]
            places = min(decimals(upper - lower) + 1, 6)
            self.training.detail = f"lower {lower:.{places}f}, upper {upper:.{places}f}"
        logged = (f", {name} {value:.4g}" for name, value in trainer.progress_bar_metrics.items())
        self.training.detail += "".join(logged) if method.history else ""
        activity.begin(self.training)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        self.training.done += 1 / trainer.num_training_batches

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.display is not None:
            self.display.close()
            self.display = None

    on_test_start, on_test_end = on_fit_start, on_fit_end

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.on_fit_end(trainer, pl_module)
