"""Method I's warm start."""

from __future__ import annotations

from typing import Any

from lightning.pytorch import Callback, Trainer


class WarmStart(Callback):
    """Starts each step from the weights of the step after it, which was trained just before."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        progress = pl_module.progress
        if progress.epoch == 0 and not progress.finished and progress.step + 1 < len(pl_module.steps):
            pl_module.working.load_state_dict(pl_module.steps[progress.step + 1].state_dict())

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.on_train_epoch_start(trainer, pl_module)  # a resumed Trainer can skip its first epoch's own hook
