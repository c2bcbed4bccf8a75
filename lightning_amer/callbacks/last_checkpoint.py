"""The checkpoint that a killed run resumes from."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from lightning_amer.inputs import files

PAUSE = 30
"""After a save, this many times its duration passes before the next, so that saving takes a small share of a run."""


class LastCheckpoint(Checkpoint):
    """Keeps one checkpoint, replaced atomically and only between epochs.

    Every random stream is keyed by the epoch, so a run resumed from it ends where an unbroken one does,
    however it was stopped. A failed save leaves the last one whole and does not stop the run.
    """

    path: str
    """A path or a URL. Set it once the Trainer is made, and has told whether this rank writes."""

    def __init__(self) -> None:
        self.due, self.failed = 0.0, False

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.strategy.broadcast(time.monotonic() >= self.due) or trainer.should_stop:
            self._save(trainer)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer)  # valuation can add to the checkpoint

    def _save(self, trainer: Trainer) -> None:
        started = time.monotonic()
        # Trainer.save_checkpoint stages the file on another disk, and waits for ranks that a failure would strand.
        state = trainer._checkpoint_connector.dump_checkpoint()
        if trainer.is_global_zero:
            try:
                if not files.is_url(self.path):
                    Path(self.path).parent.mkdir(exist_ok=True)
                with files.replacing(self.path) as scratch:
                    torch.save(state, scratch)
                self.failed = False
            except Exception as error:  # each kind of store has errors of its own
                if not self.failed:
                    print(f"warning: could not write {self.path}: {error}", file=sys.stderr)
                self.failed = True
        self.due = time.monotonic() + PAUSE * (time.monotonic() - started)
