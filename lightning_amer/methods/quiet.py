"""Running Lightning without its banners."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterator

from lightning.pytorch import LightningDataModule, LightningModule, Trainer

_NOISE = (
    ".*You have overridden `transfer_batch_to_device`",
    ".*GPU available but not used",
    ".*is smaller than the logging interval",
    ".*across ranks is zero",
    ".*LeafSpec.*is deprecated",
    ".*It is recommended to use `self.log",
)


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notices and the warnings that do not apply to simulated data, then put all back."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            for message in _NOISE:
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def fit_quietly(module: LightningModule, data: LightningDataModule | None = None) -> None:
    """Fit on the module's own device, with no logger, checkpoint or progress bar."""
    device = module.device
    with quiet_lightning():
        trainer = Trainer(
            accelerator=device.type,
            devices=1 if device.index is None else [device.index],
            max_epochs=-1,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
        )
        try:
            trainer.fit(module, datamodule=data)
        except SystemExit as stop:  # Lightning turns Ctrl-C into an exit, which would end a notebook's kernel
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
