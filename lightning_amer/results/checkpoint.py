"""Our part of a checkpoint: plain data and tensors under one key, beside Lightning's own."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import functools
import os
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, Any, NotRequired, TypedDict, cast

import torch

from lightning_amer.inputs import files, limits, package, specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.networks.own_network import KEYS, Classes
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem
from lightning_amer.risk.backtest import Backtest
from lightning_amer.risk.pricer import Pricer

KEY = "lightning_amer"
FORMAT_VERSION = 1
FIELD = "ckpt_path"


class Stored(TypedDict):
    """What we keep under ``KEY``. It is all that it takes to use a checkpoint alone."""

    format_version: int
    contract: dict[str, Any]  # the process, payoff and exercise sections of a config
    model: dict[str, Any]  # its model section
    data: dict[str, Any]  # its data section
    seed: int
    progress: dict[str, Any]
    scheduler: dict[str, Any] | None  # the state of one from the command line
    optimizer: list[str]  # class names; Lightning keeps the states
    history: list[list[float]]  # each validation's loss, lower bound and upper bound
    coarse: list[float] | None  # the price and the width on every second date, for the American estimate
    solution: dict[str, Any]  # the layout, the encoder and the weights
    fine: NotRequired[dict[str, Any] | None]  # the dates and the solution behind the American interval


def read(path: str | os.PathLike[str] | IO[bytes], field: str = FIELD) -> Stored:
    """Return our part of the checkpoint at a path or a URL, without running or importing anything that it names."""
    return ours(_read_whole(path, field), field)


def _read_whole(path: str | os.PathLike[str] | IO[bytes], field: str) -> Any:
    try:
        with files.open_bytes(path) if isinstance(path, str | os.PathLike) else contextlib.nullcontext(path) as file:
            archive = zipfile.ZipFile(file)
            size = sum(entry.file_size for entry in archive.infolist())
            damaged = size <= limits.CHECKPOINT_BYTES and archive.testzip() is not None
            if size <= limits.CHECKPOINT_BYTES and not damaged:
                file.seek(0)
                with warnings.catch_warnings(action="ignore"):
                    checkpoint = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # a broken file can fail in the archive reader or the unpickler in many ways
        if isinstance(error, OSError) and error.errno != errno.EINVAL:  # which is a seek to a damaged offset
            raise InputError(field, f"cannot read {path}: {error.strerror or 'not found'}; check the path.") from None
        damaged, size = True, 0
    if size > limits.CHECKPOINT_BYTES:
        raise InputError(field, f"{path} is larger than the limit of {limits.CHECKPOINT_BYTES // 2**30} GB.")
    if damaged:
        raise InputError(
            field, f"{path} is truncated, damaged or not a plain-data checkpoint; copy it again, or refit."
        )
    return checkpoint


def ours(checkpoint: Any, field: str = FIELD) -> Stored:
    """Return our part of a loaded checkpoint, in the current format. Migrations from older ones belong here."""
    stored = checkpoint.get(KEY) if isinstance(checkpoint, dict) else None
    if not isinstance(stored, dict) or not isinstance(version := stored.get("format_version"), int):
        raise InputError(field, "this is not a lightning_amer checkpoint; give a run's checkpoints/last.ckpt.")
    if version > FORMAT_VERSION:
        raise InputError(
            field,
            f"the checkpoint has format {version}, newer than this release's {FORMAT_VERSION}; upgrade lightning_amer.",
        )
    if missing := [part for part in Stored.__annotations__ if part not in stored and part != "fine"]:
        raise InputError(field, f"the checkpoint lacks its {missing[0]}; copy it again, or refit.")
    return cast(Stored, stored)


def restore(stored: Stored, allow: Collection[str | type]) -> Solution:
    """Rebuild the contract and the networks, importing only our classes and those in ``allow``."""
    specs.require_allowed(_class_paths(stored), allow)
    modules = specs.class_paths(stored["solution"]["layout"])
    classes = {path: specs.find_class(path, torch.nn.Module, FIELD) for path in modules}
    problem = Problem.from_spec(stored["contract"], stored["model"]["init_args"]["substeps"])
    return Solution.restore(problem, stored["solution"], classes)


def _class_paths(stored: Stored) -> Iterator[str]:
    """Yield the classes that it takes to use a checkpoint's networks."""
    return specs.class_paths([stored["contract"], stored["solution"]["layout"]])


class SavedModel(Pricer):
    """A pricer that keeps its checkpoint, and so can be saved, or start another run."""

    def __init__(self, solution: Solution, checkpoint: dict[str, Any]) -> None:
        super().__init__(solution)
        self._checkpoint = checkpoint

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the checkpoint to a path or a URL, atomically."""
        with files.replacing(path) as scratch, scratch.open("wb") as file:
            torch.save(self._checkpoint, file)


def stored_in(model: SavedModel) -> Stored:
    """Return our part of a model's checkpoint."""
    return ours(model._checkpoint)


@dataclasses.dataclass
class Trained:
    """What a result keeps of its run. A pickle holds the checkpoint alone, since a user's class may not pickle."""

    checkpoint: dict[str, Any]
    problem: Problem | None = None
    classes: Classes = dataclasses.field(default_factory=dict)
    backtest: Backtest | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Trained, (self.checkpoint,)

    @functools.cached_property
    def solution(self) -> Solution:
        """The contract with its networks, on the CPU."""
        stored = ours(self.checkpoint)
        if self.problem is None:  # whoever unpickles a result has trusted it already
            return restore(stored, list(_class_paths(stored)))
        return Solution.restore(self.problem, stored["solution"], self.classes)

    @functools.cached_property
    def model(self) -> SavedModel:
        """The model that answers for them."""
        return SavedModel(self.solution, self.checkpoint)


def load(path: str | os.PathLike[str], allow: Collection[str | type] = ()) -> SavedModel:
    """Load a checkpoint, which needs no other file.

    Args:
        path: The checkpoint.
        allow: The classes that it may import, or their paths, such as ``"my_module.Strangle"``. Ours always are.
    """
    checkpoint = _read_whole(path, FIELD)
    stored = ours(checkpoint)
    model = SavedModel(restore(stored, [allow] if isinstance(allow, str) else allow), checkpoint)
    if not stored["progress"]["finished"]:
        warnings.warn(f"{path} is from a run that did not finish, so its answers may be poor.", stacklevel=2)
    return model


def require_same_problem(stored: Stored, contract: dict[str, Any], model: dict[str, Any]) -> None:
    """Refuse a checkpoint whose contract, method or networks are not those of these two sections of a config."""

    def essentials(contract: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
        shape = {name: model["init_args"].get(name) for name in ("substeps", "network")}
        return {**contract, "model": {"class_path": model["class_path"], **shape}}

    written = specs.completed(stored["contract"])
    written["exercise"] = {**specs.defaults(package.public_object("Exercise")), **written["exercise"]}
    old, new = essentials(written, stored["model"]), essentials(contract, model)
    if isinstance(network := old["model"]["network"], dict):
        old["model"]["network"] = dict.fromkeys(KEYS) | network
    if difference := specs.first_difference(old, new, ""):
        field, was, now = difference
        raise InputError(
            field,
            f"the checkpoint was trained with {str(was)[:60]}, but this run has {str(now)[:60]}. "
            "Restore that value, or give the checkpoint as start_from in place of ckpt_path.",
        )
