"""A method's constructor arguments, rebuilt from a checkpoint."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from lightning.pytorch import LightningModule

from lightning_amer.bounds.settings import Valuation
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs
from lightning_amer.methods.settings import Training
from lightning_amer.networks.settings import Network
from lightning_amer.results.checkpoint import Stored

SETTINGS = {"network": Network, "training": Training, "valuation": Valuation}


def stored_arguments(stored: Stored, given: Collection[str], allow: Collection[str]) -> dict[str, Any]:
    """Return the arguments that are not ``given``, importing only our classes and those in ``allow``."""
    plain = {**stored["contract"], **stored["model"]["init_args"], "seed": stored["seed"]}
    plain = {name: value for name, value in plain.items() if name not in given}
    specs.require_allowed(specs.class_paths(plain), allow)
    arguments = {name: specs.build(value, name) for name, value in plain.items()}
    for name, kind in {**SETTINGS, "exercise": Exercise}.items():
        if name in arguments:
            arguments[name] = kind(**arguments[name])
    if "step_class" in arguments:
        specs.require_allowed(iter([arguments["step_class"]]), allow)
        arguments["step_class"] = specs.find_class(arguments["step_class"], LightningModule, "model.step_class")
    return arguments
