"""Taking a user's objects to wherever the paths are, and keeping PyTorch's global settings from changing a price."""

from __future__ import annotations

import contextlib
import copy
import types
import warnings
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lightning_amer.inputs import package, specs
from lightning_amer.runtime.constants import CPU, OnHost
from lightning_amer.runtime.threads import USERS_CODE

T = TypeVar("T")
ACCELERATOR_CHUNKS = 8  # times a CPU's: an accelerator is limited by its launches, and not by a cache
ACCELERATOR_LAUNCHES = 7  # the fixed cost of a training batch on a GPU; see launch_effort
DEEPEST = 16  # levels of attributes and containers in which tensors are looked for
_NOT_MOVED = (str, int, float, type, types.ModuleType, types.FunctionType, types.MethodType, OnHost)
_BACKENDS: list[Any] = [backend.matmul for backend in (torch.backends.cuda, torch.backends.mkldnn)]
"""Those with a precision of their own."""


def chunk_factor(device: torch.device) -> int:
    """Return how many times more paths to take at once on ``device`` than on a CPU."""
    return 1 if device.type == "cpu" else ACCELERATOR_CHUNKS


def launch_effort(device: torch.device) -> int:
    """Return what launching a batch of training costs on ``device``, as a multiple of its arithmetic for one mode."""
    return 0 if device.type == "cpu" else ACCELERATOR_LAUNCHES


def sorting_order(values: torch.Tensor) -> torch.Tensor:
    """Return the indices that sort ``values (count,)``. On a CPU, NumPy finds them seven times as fast."""
    return torch.from_numpy(values.numpy().argsort()) if values.device.type == "cpu" else values.argsort()


def usable(device: torch.device) -> torch.device:
    """Return ``device``, or the CPU with a warning if it has no double precision."""
    if device.type != "mps":
        return device
    warnings.warn("Apple's GPUs have no double precision, so this run uses the CPU instead.", stacklevel=2)
    return CPU


class Portable(Generic[T]):
    """A process or a payoff, with a copy for each device on which the tensors that it holds are needed.

    If PyTorch's default type is double, a user's own tensors are too, so their methods get double precision.
    """

    def __init__(self, original: T) -> None:
        self._copies = {CPU: _moved(original, CPU, {})}
        self._wants_double = torch.get_default_dtype() is torch.float64 and not all(
            path.startswith(f"{package.NAME}.") for path in specs.class_paths(specs.plain(original))
        )
        parts = [part for part in (original, *vars(original).values()) if isinstance(part, specs.Recorded)]
        self._is_users = not all(specs.is_ours(type(part)) for part in parts)

    def call(self, method: str, device: torch.device, *arguments: Any) -> Any:
        """Call a method of the object on ``device``. A user's class is only ever called by one thread at a time."""
        with USERS_CODE if self._is_users else contextlib.nullcontext():
            return getattr(self.on(device), method)(*arguments)

    def on(self, device: torch.device = CPU) -> T:
        """Return the object with its tensors on ``device``. One that holds none is never copied."""
        if device not in self._copies:
            self._copies[device] = _moved(self._copies[CPU], device, {})
        return self._copies[device]

    def argument(self, tensor: Tensor) -> Tensor:
        """Return ``tensor`` in the type that the object's methods expect."""
        return tensor.double() if self._wants_double else tensor

    def result(self, tensor: Tensor, like: Tensor) -> Tensor:
        """Undo :meth:`argument`, for what a method returned."""
        return tensor.to(like.dtype) if self._wants_double else tensor


def _moved(value: Any, device: torch.device, done: dict[int, Any], depth: int = 0) -> Any:
    """Return ``value`` with every tensor in it on ``device``, copying only the containers that change."""
    if isinstance(value, Tensor):
        return value if value.device == device else value.detach().to(device)
    if isinstance(value, _NOT_MOVED) or depth > DEEPEST:
        return value
    if id(value) in done:
        return done[id(value)]
    done[id(value)] = result = value

    def changes(items: dict[Any, Any]) -> dict[Any, Any]:
        return {key: new for key, old in items.items() if (new := _moved(old, device, done, depth + 1)) is not old}

    if isinstance(value, list | tuple):
        if changed := changes(dict(enumerate(value))):
            items = [changed.get(i, item) for i, item in enumerate(value)]
            result = getattr(value, "_make", type(value))(items)
    elif isinstance(value, dict):
        if changed := changes(value):
            result = copy.copy(value)
            result.update(changed)
    elif hasattr(value, "__dict__") and not hasattr(value, "to_numpy"):
        shared = {
            name: x for cls in type(value).__mro__[::-1] for name, x in vars(cls).items() if isinstance(x, Tensor)
        }
        own = {name: x for name, x in vars(value).items() if name not in ("_call", "_cache")}  # see Recorded, Process
        if changed := changes(shared | own):
            result = copy.copy(value)
            vars(result).update(changed)
    done[id(value)] = result
    return result


@contextlib.contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Turn off autocast and TF32, and then put both back."""
    with torch.autocast(device.type, enabled=False), without_tf32():
        yield


@contextlib.contextmanager
def without_tf32() -> Iterator[None]:
    """Make matrix products use all of single precision, and then put the setting back.

    TF32 rounds a product's inputs to three digits. In a correlation's root, a Brownian bridge or a basket's weights,
    that is another contract, and no standard error would show it.
    """
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # it refuses to answer once a backend has a setting of its own
        overall = None
    if overall == "highest":
        yield
        return
    levels = [backend.fp32_precision for backend in _BACKENDS]
    try:
        if overall:
            torch.set_float32_matmul_precision("highest")
        for backend in _BACKENDS:
            backend.fp32_precision = "ieee"
        yield
    finally:
        if overall:
            torch.set_float32_matmul_precision(overall)
        for backend, level in zip(_BACKENDS, levels, strict=True):
            backend.fp32_precision = "none"  # which reads as the level that it inherits
            if backend.fp32_precision != level:
                backend.fp32_precision = level
