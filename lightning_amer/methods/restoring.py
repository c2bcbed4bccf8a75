"""Checkpoints without a Trainer: making one, and rebuilding a method's constructor arguments from one."""

from __future__ import annotations

import copy
from collections.abc import Collection
from typing import Any

import lightning
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities import move_data_to_device

from lightning_amer.bounds.settings import Valuation
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.methods.settings import Training
from lightning_amer.networks.settings import STORED_KEYS, Network
from lightning_amer.results.checkpoint import KEY, Stored
from lightning_amer.runtime.constants import CPU

SETTINGS = {"network": Network, "training": Training, "valuation": Valuation}


def keep_stored_names(module: LightningModule) -> None:
    """Have a method's state dict name its encoder as checkpoints do."""
    module.register_state_dict_post_hook(_on_saving)
    module.register_load_state_dict_pre_hook(_on_loading)


def _on_saving(module: LightningModule, state: dict[str, Any], prefix: str, *_: Any) -> None:
    _rename(state, f"{prefix}encoder.", f"{prefix}{STORED_KEYS['encoder']}.")


def _on_loading(module: LightningModule, state: dict[str, Any], prefix: str, *_: Any) -> None:
    _rename(state, f"{prefix}{STORED_KEYS['encoder']}.", f"{prefix}encoder.")


def _rename(state: dict[str, Any], old: str, new: str) -> None:
    for key in [key for key in state if key.startswith(old)]:
        state[new + key.removeprefix(old)] = state.pop(key)


def detached_checkpoint(state: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """Return a checkpoint on the CPU that later training leaves as it is, given a method's ``state`` dict."""
    whole = {
        "state_dict": dict(state),
        "pytorch-lightning_version": lightning.__version__,
        "optimizer_states": [],
        "lr_schedulers": [],
        KEY: {**stored, "scheduler": None},
    }
    # The encoder's tables can be large, and they never change, so they are not copied.
    key = STORED_KEYS["encoder"]
    tables = [*stored["solution"][key].values(), *(state[name] for name in state if name.startswith(f"{key}."))]
    return move_data_to_device(copy.deepcopy(whole, {id(table): table for table in tables}), CPU)


def stored_arguments(stored: Stored, given: Collection[str], allow: Collection[str | type]) -> dict[str, Any]:
    """Return the arguments that are not ``given``, importing only our classes and those in ``allow``."""
    plain = {**stored["contract"], **stored["model"]["init_args"], "seed": stored["seed"]}
    plain = {name: value for name, value in plain.items() if name not in given}
    specs.require_allowed(specs.class_paths(plain), allow)
    arguments = {name: value if name == "network" else specs.build(value, name) for name, value in plain.items()}
    for name, kind in {**SETTINGS, "exercise": Exercise}.items():
        if name in arguments:
            arguments[name] = kind(**arguments[name])
    if "step_class" in arguments:
        specs.require_allowed(iter([arguments["step_class"]]), allow)
        arguments["step_class"] = specs.find_class(arguments["step_class"], LightningModule, "model.step_class")
    return arguments
