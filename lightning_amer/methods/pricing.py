"""Pricing in one call."""

from __future__ import annotations

from typing import Any

import torch
from lightning.pytorch import LightningDataModule

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.methods.method_two import MethodII
from lightning_amer.methods.solo import fit_alone, with_gradients
from lightning_amer.problem.checks import NEEDS_SIMULATOR
from lightning_amer.processes.model import Model
from lightning_amer.results.result import Result
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision


def price(
    process: Model,
    payoff: Contract,
    exercise: Exercise,
    *,
    model: type[Method] = MethodII,
    data: PathData | None = None,
    device: str | torch.device = "cpu",
    **options: Any,
) -> Result:
    """Train, value on fresh paths and return the result. It prints and writes nothing.

    For several devices, TensorBoard or checkpoints, fit the model with a ``lightning.Trainer``.

    Args:
        process: How the market moves.
        payoff: What exercise pays.
        exercise: Who may exercise, and when.
        model: :class:`MethodII`, :class:`MethodI` or a subclass.
        data: Which paths training sees.
        device: Where to train and value, such as ``"cuda"`` or ``"cuda:1"``.
        options: The model's other arguments, such as ``tolerance``, ``seed`` and ``substeps``.

    Example:
        >>> import lightning_amer as la
        >>> result = la.price(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 4), tolerance=0.005)
        >>> round(result.price, 2)
        4.36
    """
    require_model_and_data(model, data)
    device = as_device(device)
    with with_gradients(), full_precision(CPU):
        method = model(process, payoff, exercise, **options)
        fit_alone(method, data, device)
    assert method.result is not None
    return method.result


def require_model_and_data(model: Any, data: Any) -> None:
    """Check the arguments ``model`` and ``data``."""
    if not (isinstance(model, type) and issubclass(model, Method)):
        raise InputError("model", f"expected the class MethodI, MethodII or a subclass, but got {model!r}.")
    if not (data is None or isinstance(data, LightningDataModule)):
        raise InputError(
            "data", f"expected a lightning_amer.PathData, but got {type(data).__name__}. {NEEDS_SIMULATOR}"
        )


def as_device(given: str | torch.device) -> torch.device:
    """Read the argument ``device``."""
    try:
        return torch.device(given)
    except (RuntimeError, TypeError):
        raise InputError("device", f"expected one such as cpu, cuda or cuda:1, but got {given!r}.") from None
