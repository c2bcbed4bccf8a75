"""What a method changes in a user's own Trainer, and what it refuses there."""

from __future__ import annotations

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import BatchSizeFinder, LearningRateFinder, RichProgressBar, TQDMProgressBar

from lightning_amer.callbacks.progress import BoundsBar
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.quiet import hide_noise


def adapt(trainer: Trainer, module: LightningModule) -> None:
    """Put one line for the whole run in place of Lightning's default bar, which is redrawn at every tiny batch."""
    callbacks: list[Callback] = trainer.callbacks  # type: ignore[attr-defined]
    for place, callback in enumerate(callbacks):
        _refuse_tuner(callback, module)
        if _is_default_bar(callback):
            callbacks[place] = BoundsBar()
            hide_noise()


def _is_default_bar(callback: Callback) -> bool:
    """A subclass is the user's own choice, and so is a bar with any setting of its own."""
    kind = type(callback)
    return kind in (TQDMProgressBar, RichProgressBar) and vars(callback) == vars(kind())


def _refuse_tuner(callback: Callback, module: LightningModule) -> None:
    """A subclass that has the attribute which a finder looks for is left to it."""
    has_rate = any(hasattr(module, name) or name in module.hparams for name in ("lr", "learning_rate"))
    if isinstance(callback, LearningRateFinder) and not (has_rate or callback._attr_name):
        raise InputError(
            "Tuner.lr_find",
            "it compares losses from batch to batch, but here the targets move with the networks, and a low loss need "
            "not mean a narrow interval. The method has its own warm-up and decay. To tune their peak, compare the "
            "widths of runs with several values of Training(learning_rate=...), each in a new Trainer.",
        )
    if isinstance(callback, BatchSizeFinder) and callback._batch_arg_name == "batch_size":
        raise InputError(
            "Tuner.scale_batch_size",
            "it finds the largest batch that fits in memory, which is far more than these small networks gain from. "
            "To change the size, give PathData(batch_size=...) to a new Trainer's fit.",
        )
