"""Our part of a checkpoint: plain data and tensors under one key, beside Lightning's own."""

from __future__ import annotations

import os
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

import torch

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import limits, specs
from lightning_amer.inputs.errors import InputError
from lightning_amer.networks.solution import Solution

KEY = "lightning_amer"
FORMAT_VERSION = 1
FIELD = "ckpt_path"
_PARTS = ("contract", "model", "data", "seed", "progress", "scheduler", "optimizer", "history", "coarse", "solution")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return our part of the checkpoint at ``path``, without running or importing anything that it names."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            damaged = size <= limits.CHECKPOINT_BYTES and archive.testzip() is not None
        if size <= limits.CHECKPOINT_BYTES and not damaged:
            with warnings.catch_warnings(action="ignore"):
                checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(FIELD, f"cannot read {path}: {error.strerror}; check the path.") from None
    except Exception:  # a broken file can fail in the archive reader or the unpickler in many ways
        damaged, size = True, 0
    if size > limits.CHECKPOINT_BYTES:
        raise InputError(FIELD, f"{path} is larger than the limit of {limits.CHECKPOINT_BYTES // 2**30} GB.")
    if damaged:
        raise InputError(
            FIELD, f"{path} is truncated, damaged or not a plain-data checkpoint; copy it again, or refit."
        )
    return ours(checkpoint)


def ours(checkpoint: Any) -> dict[str, Any]:
    """Return our part of a loaded checkpoint, in the current format. Migrations from older ones belong here."""
    stored = checkpoint.get(KEY) if isinstance(checkpoint, dict) else None
    if not isinstance(stored, dict) or not isinstance(version := stored.get("format_version"), int):
        raise InputError(FIELD, "this is not a lightning_amer checkpoint; give a run's checkpoints/last.ckpt.")
    if version > FORMAT_VERSION:
        raise InputError(
            FIELD,
            f"the checkpoint has format {version}, newer than this release's {FORMAT_VERSION}; upgrade lightning_amer.",
        )
    if missing := [part for part in _PARTS if part not in stored]:
        raise InputError(FIELD, f"the checkpoint lacks its {missing[0]}; copy it again, or refit.")
    return stored


def restore(stored: dict[str, Any], allow: Collection[str]) -> Solution:
    """Rebuild the contract and the networks, importing only our classes and those in ``allow``."""
    specs.require_allowed(specs.class_paths(stored["contract"]), allow)
    parts = {name: specs.build(spec, name) for name, spec in stored["contract"].items()}
    substeps = stored["model"]["init_args"]["substeps"]
    contract = Contract(parts["process"], parts["payoff"], Exercise(**parts["exercise"]), substeps)
    return Solution.restore(contract, stored["solution"])
