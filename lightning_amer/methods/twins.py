"""Fitting a method again on other exercise dates, for the value under continuous exercise."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch

from lightning_amer.inputs import specs
from lightning_amer.methods.data import PathData
from lightning_amer.methods.quiet import fit_quietly

if TYPE_CHECKING:
    from lightning_amer.methods.method import Method


class Twins:
    """Fits copies of a method on request, each once and on this rank alone. Checkpoints keep what they gave."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.coarse: list[float] | None = None

    def coarse_price(self, dates: Sequence[float]) -> list[float]:
        """Return the price on ``dates``, and its interval's width."""
        if self.coarse is None:
            method = self.method
            twin = specs.varied(
                method,
                exercise=specs.varied(method.problem.exercise, dates=list(dates), american=False),
                valuation=dataclasses.replace(method.valuation, greeks=False, hedge=False),
                seed=(method.seed + 1) % 2**32,
            )
            twin.optimizer_factory, twin.scheduler_factory = method.optimizer_factory, method.scheduler_factory
            with torch.inference_mode(False), torch.enable_grad():
                fit_quietly(twin.to(method.device), PathData(**method.data.arguments()))
            assert twin.result is not None
            self.coarse = [twin.result.price, twin.result.width]
        return self.coarse
