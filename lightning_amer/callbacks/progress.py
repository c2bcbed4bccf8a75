"""One progress bar for a whole run."""

from __future__ import annotations

import sys
from typing import Any, cast

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from lightning_amer.callbacks.modules import TrainsInRounds
from lightning_amer.results.summary import decimals


class BoundsBar(ProgressBar):
    """Counts epochs, over all the steps of Method I, and shows the bounds on the validation paths."""

    def __init__(self) -> None:
        super().__init__()
        self.bar: tqdm[Any] | None = None
        self.enabled = True

    def disable(self) -> None:
        self.enabled = False

    def enable(self) -> None:
        self.enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        method = cast(TrainsInRounds, pl_module)
        self.bar = tqdm(
            desc="training",
            initial=method.progress.epochs,
            total=method.expected_epochs,
            disable=not self.enabled,
            leave=False,
            mininterval=0.1 if sys.stderr.isatty() else 10,
            bar_format="{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
        )

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        method = cast(TrainsInRounds, pl_module)
        assert self.bar is not None
        self.bar.total = method.expected_epochs
        if method.history:
            _, lower, upper = method.history[-1]
            places = min(decimals(upper - lower) + 1, 6)
            self.bar.set_postfix_str(f"lower {lower:.{places}f}, upper {upper:.{places}f}", refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert self.bar is not None
        self.bar.set_description_str("valuing")

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.on_fit_end(trainer, pl_module)
