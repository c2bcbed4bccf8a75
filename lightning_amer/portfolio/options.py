"""What a user may say about the training and the samples behind scenarios and exposure."""

from __future__ import annotations

import dataclasses
from typing import Any

import torch

from lightning_amer.bounds.settings import Valuation
from lightning_amer.configuration import building
from lightning_amer.configuration.keys import advice
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.methods.pricing import as_device
from lightning_amer.methods.settings import Training
from lightning_amer.networks.settings import Network
from lightning_amer.runtime.devices import usable


@dataclasses.dataclass
class Options:
    """The arguments of :func:`price` that apply to every trade of a set."""

    network: Network = dataclasses.field(default_factory=Network)
    training: Training = dataclasses.field(default_factory=Training)
    valuation: Valuation = dataclasses.field(default_factory=Valuation)
    data: PathData = dataclasses.field(default_factory=PathData)
    substeps: int = 1
    seed: int = 0

    @classmethod
    def read(cls, given: dict[str, Any]) -> tuple[Options, torch.device]:
        """Return the options and the device that some keyword arguments give. None leaves a default."""
        given, usual = {name: value for name, value in given.items() if value is not None}, cls()
        device = usable(as_device(given.pop("device", "cpu")))
        for name, value in given.items():
            if name not in vars(usual):
                raise InputError(name, f"unknown argument; {suggestion(name, [*vars(usual), 'device'])}")
            if not isinstance(default := getattr(usual, name), int) and not isinstance(value, type(default)):
                raise InputError(name, f"expected a lightning_amer.{type(default).__name__}.")
        given["seed"] = values.count(given.get("seed", 0), "seed", 0, 2**32 - 1)
        return cls(**given), device

    def seed_of(self, number: int) -> int:
        """Return the seed of one of several trades, so that their errors are independent."""
        return (self.seed + 1_000_003 * number) % 2**32

    def plain(self) -> Any:
        """Return them as plain data."""
        return specs.plain(vars(self) | {"data": self.data.arguments()})


def options_of(settings: dict[str, Any]) -> Options:
    """Return the part of the model's settings that exposure uses."""
    model = settings.get("model") or {}
    known = [*specs.signature(Method).parameters, "class_path"]
    for key in () if "class_path" in model else model.keys() - set(known):
        raise InputError(f"model.{key}", f"unknown key; {advice(key, 'model', known)}")
    parts = {
        name: building.construct(kind, model.get(name) or {}, f"model.{name}")
        for name, kind in (("network", Network), ("training", Training), ("valuation", Valuation))
    }
    others = {"data": building.data(settings), "substeps": model.get("substeps"), "seed": model.get("seed")}
    return Options.read(parts | others)[0]
