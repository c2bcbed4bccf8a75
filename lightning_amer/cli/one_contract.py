"""What ``audit`` and ``solve`` share: each takes the config of one contract, and runs on one device."""

from __future__ import annotations

from typing import Any

import torch

from lightning_amer.cli.options import CommandParser, warn
from lightning_amer.configuration import diagnosis
from lightning_amer.configuration.config import Arguments
from lightning_amer.inputs.errors import InputError
from lightning_amer.portfolio.book import settings as book_settings


def parser_of(command: str, guide: str) -> CommandParser:
    """Return a parser with the flags that both commands take."""
    parser = CommandParser(command, f"See docs/guides/{guide}. Any other flag sets a config key, as it does for fit.")
    parser.add_argument("--config", "-c", action="append", default=[], help="the contract, as for fit")
    parser.add_argument("--json", action="store_true", help="print the result alone, as JSON")
    return parser


def settings_of(command: str, configs: list[str], flags: list[str], own: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the settings of some config files and flags, with every section. It may have some of its ``own``."""
    settings = Arguments([*(f"--config={path}" for path in configs), *flags]).settings
    diagnosis.require_known_sections(settings, own)
    if settings.get("ckpt_path"):
        raise InputError("ckpt_path", f"{command} trains its own networks; to begin from these, use --start_from.")
    book_settings.complete(settings, [])
    return settings


def device_of(command: str, settings: dict[str, Any]) -> torch.device:
    """Return the device that the section ``trainer`` asks for, and warn of its other keys."""
    trainer = book_settings.trainer_of(settings["trainer"] | {"devices": 1, "num_nodes": 1, "strategy": "auto"})
    warn(book_settings.ignored(settings, command, used=("accelerator",)))
    return trainer.strategy.root_device
