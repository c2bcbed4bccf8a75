"""Doing a list of jobs: here and now, or dealt over ranks by Lightning, with each outcome kept in a folder."""

from __future__ import annotations

import contextlib
import functools
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError, NumericalError, writing
from lightning_amer.portfolio.dealing import Job, deal
from lightning_amer.runtime.constants import CPU


class Work:
    """Does each job in this process, and keeps nothing."""

    def __init__(self, device: torch.device = CPU) -> None:
        self.device = device

    def outcomes(self, jobs: Mapping[str, Job], words: str) -> Iterator[Any]:
        """Yield what each job gives, in order. A job's key names all that it depends on, and ``words`` describe all."""
        return (job(self.device) for job in jobs.values())


class StoredWork(Work):
    """Deals the jobs that are not yet in ``folder`` over the Trainer's ranks. Every rank then reads every outcome.

    So a run that is killed goes on where it stopped, and the result does not depend on the number of ranks.
    """

    def __init__(self, folder: Path, trainer: Trainer, has_bar: bool) -> None:
        super().__init__()
        self.folder, self.trainer, self.has_bar = folder, trainer, has_bar

    def __getstate__(self) -> dict[str, Any]:
        """A job that is sent to a spawned process takes the folder with it. It deals nothing, so needs no Trainer."""
        return {"folder": self.folder}

    def outcomes(self, jobs: Mapping[str, Job], words: str) -> Iterator[Any]:
        waiting = [functools.partial(self._do, key, job) for key, job in jobs.items() if not is_whole(self._path(key))]
        deal(self.trainer, waiting, words if self.has_bar else None)
        return map(self._read, jobs)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.pt"

    def _do(self, key: str, job: Job, device: torch.device) -> None:
        path, error_path = self._path(key), self._path(key).with_suffix(".error")
        try:
            outcome = job(device)
        except Exception as error:  # the other ranks are waiting for this one, and must learn of it too
            with writing(error_path):
                files.write_text(error_path, error_text(error))
            return
        with writing(path), files.replacing(path) as scratch, scratch.open("wb") as file:
            torch.save(outcome, file)
        error_path.unlink(missing_ok=True)

    def _read(self, key: str) -> Any:
        if self._path(key).exists():
            return torch.load(self._path(key), map_location="cpu", weights_only=True)
        if (error := self._path(key).with_suffix(".error")).exists():
            raise NumericalError(error.read_text("utf-8"))
        raise NumericalError(f"a part of the work is not in {self.folder}, which every node must share.")


def error_text(error: Exception) -> str:
    """Return one line about a failure, which may have come from a user's class."""
    text = str(error) if isinstance(error, InputError | NumericalError) else f"{type(error).__name__}: {error}"
    return " ".join([*text[:1_000].split(), *getattr(error, "__notes__", ())])


def is_whole(path: Path) -> bool:
    """Tell whether a file of ``torch.save`` is there, and every part of it has its checksum."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:  # damage shows in many ways
        return archive.testzip() is None
    return False
