"""Running Lightning without its banners."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterator

_NOISE = (
    ".*You have overridden `transfer_batch_to_device`",
    ".*GPU available but not used",
    ".*is smaller than the logging interval",
    ".*across ranks is zero",
    ".*LeafSpec.*is deprecated",
    ".*It is recommended to use `self.log",
    ".*Experiment logs directory .* exists and is not empty",
)


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notices and the warnings that do not apply to simulated data, then put all back."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            for message in _NOISE:
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
