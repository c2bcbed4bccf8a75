"""Running Lightning without its banners."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

from lightning.pytorch import Callback

_NOISE = (
    ".*You have overridden `transfer_batch_to_device`",
    ".*GPU available but not used",
    ".*is smaller than the logging interval",
    ".*across ranks is zero",
    ".*LeafSpec.*is deprecated",
    ".*It is recommended to use `self.log",
    ".*Experiment logs directory .* exists and is not empty",
    ".*AccumulateGrad node's stream does not match",  # Lightning itself sets up DDP on another CUDA stream
)
_UNTIL_EXIT = contextlib.ExitStack()


def hide_noise() -> None:
    """Hide the warnings of Lightning's that do not apply to simulated data."""
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notices and the warnings that do not apply to simulated data, then put all back."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            hide_noise()
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class QuietRanks(Callback):
    """Keeps Lightning quiet in the ranks that ``ddp_spawn`` starts, which inherit no settings of the first process.

    It acts as it is unpickled there, since the banners come before any hook.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _quiet_from_now_on, ()


def _quiet_from_now_on() -> QuietRanks:
    _UNTIL_EXIT.enter_context(quiet_lightning())
    return QuietRanks()
