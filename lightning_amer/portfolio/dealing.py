"""Dealing a list of jobs over a Trainer's ranks, each of which works alone."""

from __future__ import annotations

import concurrent.futures
import contextlib
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from torch.utils.data import DataLoader

from lightning_amer.runtime.activity import Activity
from lightning_amer.runtime.display import Display

Job = Callable[[torch.device], Any]
"""Works on a device, and gives plain data and tensors. It must pickle, for a strategy that spawns its ranks."""


def deal(trainer: Trainer, jobs: Sequence[Job], words: str | None) -> None:
    """Have the ranks take the jobs in turn, and wait for all. With ``words`` for it, show the progress."""
    if jobs:
        count = max(len(jobs), trainer.world_size)  # Lightning wants a batch for every rank
        numbers: DataLoader[int] = DataLoader(range(count), batch_size=None)  # type: ignore[arg-type]
        with contextlib.closing(_Dealer(jobs, words)) as dealer, warnings.catch_warnings():
            trainer.predict(dealer, numbers, return_predictions=False)


class _Dealer(LightningModule):
    """Does the jobs whose numbers it is given, each on this rank's device alone."""

    def __init__(self, jobs: Sequence[Job], words: str | None) -> None:
        super().__init__()
        self.jobs, self.words = jobs, words
        self.bar: Display | None = None
        self.progress = Activity(words or "", len(jobs))

    def __getstate__(self) -> dict[str, Any]:
        """Send the jobs as bytes. PyTorch would share each of their many small tensors through an open file."""
        return super().__getstate__() | {"jobs": pickle.dumps(self.jobs)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"jobs": pickle.loads(state["jobs"])})

    def setup(self, stage: str) -> None:
        warnings.filterwarnings("ignore", ".*does not have many workers")

    def on_predict_start(self) -> None:
        if self.trainer.world_size > 1 and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._terminate)  # Lightning puts the earlier handler back at the end
        if self.words and self.trainer.is_global_zero:
            self.bar = Display(self.progress)

    def _terminate(self, number: int, _: object) -> None:
        """End this rank, and any that it started. All finished work is on disk already.

        Lightning's own handler broadcasts to the other ranks, and so hangs if one of them is waiting at a barrier.
        """
        if launcher := self.trainer.strategy.launcher:
            launcher.kill(number)
        os._exit(128 + number)

    def predict_step(self, batch: int, batch_idx: int) -> int:
        if batch < len(self.jobs):
            self.jobs[batch](self.trainer.strategy.root_device)
        self.progress.done = done = min(batch + self.trainer.world_size, len(self.jobs))  # all ranks keep pace
        self.progress.detail = f"{len(self.jobs) - done:,} of {len(self.jobs):,} to go"
        return batch

    def on_predict_end(self) -> None:
        """Wait for the other ranks on another thread, since a signal cannot reach a thread that is at a barrier."""
        waiter = concurrent.futures.ThreadPoolExecutor(1)
        waiting = waiter.submit(self.trainer.strategy.barrier)
        waiter.shutdown(wait=False)
        waiting.result()
        self.close()

    def close(self) -> None:
        """Take the progress bar away."""
        if self.bar is not None:
            self.bar.close()
            self.bar = None
