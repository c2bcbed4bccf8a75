"""A Trainer of our own, for ``price`` and the American refits. It takes nothing from its surroundings."""

from __future__ import annotations

import contextlib
import inspect
import os
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import torch
from lightning.pytorch import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from lightning_amer.callbacks.progress import BoundsBar
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.runtime.display import is_requested


@contextlib.contextmanager
def with_gradients() -> Iterator[None]:
    """Allow training, and making networks to train, inside ``torch.inference_mode`` or ``torch.no_grad``."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def fit_alone(module: LightningModule, data: LightningDataModule | None, device: torch.device) -> None:
    """Fit in this process on ``device``, with no logger or checkpoint, and with progress only on request."""
    signals = _OwnSignals()
    with quiet_lightning(), with_gradients():
        trainer = _trainer(device)
        callbacks = [signals, BoundsBar()] if is_requested() else [signals]
        trainer.callbacks = callbacks  # type: ignore[attr-defined]  # and none from an installed package's entry point
        try:
            trainer.fit(module, datamodule=data)
        except SystemExit as stop:  # Lightning turns Ctrl-C into an exit, which would end a notebook's kernel
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        finally:
            signals.restore(trainer)


def unused_folder() -> str:
    """Return a root for a Trainer that must not resume, as under SLURM it does from any hpc_ckpt_N.ckpt in its root."""
    return os.path.join(tempfile.gettempdir(), uuid.uuid4().hex)


def _trainer(device: torch.device) -> Trainer:
    # Lightning reads any argument that is left out from a PL_TRAINER_ variable, so none is left out.
    arguments: dict[str, Any] = {name: given.default for name, given in inspect.signature(Trainer).parameters.items()}
    arguments |= {
        "accelerator": device.type,
        "devices": 1 if device.index is None or device.type == "cpu" else [device.index],
        "max_epochs": -1,
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "plugins": [LightningEnvironment()],  # and not the cluster's, whose other tasks are not ours
        "default_root_dir": unused_folder(),
    }
    try:
        return Trainer(**arguments)
    except Exception as error:  # Lightning has several kinds for a device that is not there
        raise InputError("device", f"cannot use {device}: {' '.join(str(error).split())[:200]}") from error


class _OwnSignals(Callback):
    """Leaves SIGTERM and Ctrl-C to the caller. Lightning would put off the first, and then exit with 0."""

    def __init__(self) -> None:
        self.handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.restore(trainer)

    def restore(self, trainer: Trainer) -> None:
        """Put the caller's handlers back, and act on a SIGTERM that came while Lightning's was in place."""
        if threading.current_thread() is not threading.main_thread():
            return
        for number, handler in self.handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        if trainer.received_sigterm and self.handlers[signal.SIGTERM] == signal.SIG_DFL:
            signal.raise_signal(signal.SIGTERM)
