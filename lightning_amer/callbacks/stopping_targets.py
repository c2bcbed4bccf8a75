"""Method II's alternation of training and updating the policy."""

from __future__ import annotations

from typing import cast

from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_amer.callbacks.modules import HasTargets


class StoppingTargets(Callback):
    """Recomputes the regression's targets before each epoch, by the policy that the last epoch left."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        cast(HasTargets, pl_module).update_targets()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        cast(HasTargets, pl_module).update_targets()  # a resumed Trainer can skip its first epoch's own hook
