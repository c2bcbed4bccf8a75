"""A run's folder, and what is printed and written when the run ends."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.method import Method
from lightning_amer.results import figures, report

FIELD = "trainer.default_root_dir"


def claim(parent: Path) -> Path:
    """Make the next ``version_N`` folder. Making it is the claim, so two runs at once never get the same one."""
    parent.mkdir(parents=True, exist_ok=True)
    taken = [int(match[1]) for name in os.listdir(parent) if (match := re.fullmatch(r"version_(\d+)", name))]
    version = max(taken, default=-1) + 1
    while True:
        try:
            (path := parent / f"version_{version}").mkdir()
            return path
        except FileExistsError:
            version += 1


class RunFolder(Callback):
    """Claims the folder and saves the config; at the end, prints the result and then writes it. Rank 0 alone acts."""

    def __init__(self, root: Path, config: str) -> None:
        self.path, self.failures = root / "lightning_logs" / "unused_on_this_rank", 0
        if getattr(rank_zero_only, "rank", 0) == 0:
            try:
                self.path = claim(self.path.parent)
                files.write_text(self.path / "config.yaml", config)
            except OSError as error:
                raise InputError(FIELD, f"cannot write in {root}: {error.strerror}; choose another folder.") from None

    def discard(self) -> None:
        """Remove the folder of a run that never started."""
        shutil.rmtree(self.path, ignore_errors=True)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not (trainer.is_global_zero and isinstance(pl_module, Method)):
            return
        result = pl_module.result or pl_module.evaluate()
        shown = self.path.relative_to(os.getcwd()) if self.path.is_relative_to(os.getcwd()) else self.path
        with contextlib.suppress(OSError):  # a closed pipe must not cost the files
            print(f"{result}\n{'files':<16}{shown}", flush=True)
        if pl_module.valuation.report:
            self._write("report.html", lambda path: self._report(path, trainer, pl_module))
        self._write("result.json", result.save)

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_fit_end(trainer, pl_module)

    def _write(self, name: str, write: Callable[[Path], None]) -> None:
        try:
            write(self.path / name)
        except Exception as error:  # whatever happens to one file, the others are still written
            self.failures += 1
            print(f"error: could not write {self.path / name}: {error}", file=sys.stderr)

    def _report(self, path: Path, trainer: Trainer, method: Method) -> None:
        assert method.appraisal is not None
        images = figures.draw_all(method.solution, method.appraisal, method.history)
        files.write_text(path, report.page(method.appraisal.result, images))
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                for title, image in images.items():
                    logger.experiment.add_image(title, image, trainer.global_step, dataformats="HWC")
                logger.experiment.flush()
