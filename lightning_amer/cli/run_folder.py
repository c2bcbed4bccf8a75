"""A run's folder, and what is printed and written when the run ends."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.method import Method
from lightning_amer.results import drawing, figures, report
from lightning_amer.results.result import Result

FIELD = "trainer.default_root_dir"


def claim(logs: str | Path, config: str) -> str:
    """Make the next ``version_N`` folder, with the config in it, and return its name.

    Making it is the claim, so two runs at once never get the same one. A store without folders has the config for that.
    """
    system, parent = files.locate(logs)
    system.makedirs(parent, exist_ok=True)
    names = system.ls(parent, detail=False) if system.exists(parent) else []
    version = max((int(match[1]) for name in names if (match := re.search(r"/version_(\d+)/?$", name))), default=-1)
    while True:
        name = f"version_{(version := version + 1)}"
        with contextlib.suppress(FileExistsError):
            if files.is_url(logs):
                system.pipe_file(f"{parent}/{name}/config.yaml", config.encode(), mode="create")
            else:
                os.mkdir(f"{parent}/{name}")
                files.write_text(f"{parent}/{name}/config.yaml", config)
            return name


def _summary(result: Result) -> str:
    """Return the summary, or the bare price if the rest of it cannot be put into words."""
    try:
        return str(result)
    except Exception as error:
        return f"price {result.price!r} in {list(result.confidence_interval)}; the summary failed with {error!r}"


class RunFolder(Callback):
    """Claims the folder and saves the config; at the end, prints the result and then writes it. Rank 0 alone writes.

    ``root`` is a path, or a URL that fsspec can write to.
    """

    def __init__(self, root: str) -> None:
        try:
            self.root = root.rstrip("/") if files.is_url(root) else files.locate(root)[1]
            files.locate(self.root)
        except OSError as error:
            raise InputError(FIELD, f"cannot write in {root}: {error.strerror}; choose another folder.") from None
        self.logs, self.name, self.failures = f"{self.root}/lightning_logs", "", 0
        self.as_json = False

    @property
    def path(self) -> str:
        """The run's own folder, on rank 0 and once it is claimed."""
        return f"{self.logs}/{self.name}"

    def open(self, trainer: Trainer, config: str) -> None:
        """Claim the folder, and have the loggers that would make another beside it use this one."""
        if trainer.is_global_zero:
            try:
                self.name = claim(self.logs, config)
            except Exception as error:  # each kind of store has errors of its own
                reason = getattr(error, "strerror", None) or error
                raise InputError(FIELD, f"cannot write in {self.root}: {reason}; choose another folder.") from None
        for logger in trainer.loggers:
            if isinstance(logger, CSVLogger | TensorBoardLogger) and logger._version is None:
                is_beside = files.locate(logger.root_dir)[1] == files.locate(self.logs)[1]
                logger._version = self.name if is_beside else None

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Method)
        result = pl_module.result_of_run()  # on every rank, since they share the work
        if not trainer.is_global_zero:
            return
        shown = self.path.removeprefix(f"{Path.cwd().as_posix()}/")
        with contextlib.suppress(OSError, UnicodeError):  # a closed pipe must not cost the files
            print(
                json.dumps(result.to_dict()) if self.as_json else f"{_summary(result)}\n{'files':<16}{shown}",
                flush=True,
            )
        if pl_module.valuation.report:
            self._write("report.html", lambda path: self._report(path, trainer, pl_module))
        self._write("result.json", result.save)

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_fit_end(trainer, pl_module)

    def _write(self, name: str, write: Callable[[str], None]) -> None:
        try:
            write(f"{self.path}/{name}")
        except Exception as error:  # whatever happens to one file, the others are still written
            self.failures += 1
            print(f"error: could not write {self.path}/{name}: {error}", file=sys.stderr)

    def _report(self, path: str, trainer: Trainer, method: Method) -> None:
        assert method.appraisal is not None
        drawn = figures.draw_all(method.solution, *method.appraisal, method.history)
        files.write_text(path, report.page(method.appraisal.result, drawn, method.problem))
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                for title, figure in drawn.items():
                    image = drawing.as_last_drawn(figure)  # for the page
                    logger.experiment.add_image(title, image, trainer.global_step, dataformats="HWC")
                logger.experiment.flush()
