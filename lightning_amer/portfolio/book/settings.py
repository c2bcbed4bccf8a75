"""What ``book`` and ``exposure`` share: their settings, their folders and their Trainer."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy

from lightning_amer.configuration import building, diagnosis, launchers
from lightning_amer.configuration.config import BOOK_SECTIONS, NAMED_SECTIONS
from lightning_amer.inputs import specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.methods.learner import keep_off_apple_gpus
from lightning_amer.methods.quiet import QuietRanks
from lightning_amer.methods.solo import unused_folder

TRAINER_KEYS = ("accelerator", "devices", "num_nodes", "strategy")
LONGEST_WAIT = datetime.timedelta(days=20)  # of a rank that is done, for one whose rows are slower


def complete(settings: dict[str, Any], allowed: list[str]) -> None:
    """Check a book's settings, and give them every section, a seed, and the list of classes that may be imported."""
    diagnosis.require_known_sections(settings, BOOK_SECTIONS)
    if settings.get("ckpt_path"):
        raise InputError(
            "ckpt_path", "a book goes on by itself if you run it again. For a first model, use start_from."
        )
    for section in (*building.CONTRACT, "model", "data", "trainer", *BOOK_SECTIONS):
        settings[section] = _mapping(settings.get(section), section)
    for section in NAMED_SECTIONS:
        settings[section] = {name: _mapping(each, f"{section}.{name}") for name, each in settings[section].items()}
    model, allow, seed = settings["model"], settings.get("allow") or [], settings.get("seed_everything")
    if model.get("seed") is None:
        model["seed"] = 0 if seed is None or isinstance(seed, bool) else values.count(seed, "seed_everything", 0)
    settings["allow"] = [*([allow] if isinstance(allow, str) else allow), *allowed]


def _mapping(given: Any, field: str) -> dict[str, Any]:
    if not isinstance(given or {}, dict):
        raise InputError(field, f"expected keys and values, but got {str(given)[:60]}.")
    return given or {}


def has_bar(settings: dict[str, Any]) -> bool:
    """Tell whether progress is to be shown."""
    return settings["trainer"].get("enable_progress_bar") is not False


def wants_report(settings: dict[str, Any]) -> bool:
    """Tell whether report.html is to be written."""
    valuation = settings["model"].get("valuation")
    return not (isinstance(valuation, dict) and valuation.get("report") is False)


def folder_beside(output: str, word: str) -> Path:
    """Return a folder that goes with an output: for ``prices.csv``, ``prices_models`` or ``prices_report``."""
    return Path(output).with_name(f"{Path(output).stem}_{word}")


def made(folder: Path) -> Path:
    """Return ``folder``, having made it if it was not there."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError("output", f"cannot write {folder}: {error.strerror}.") from None
    return folder


def trainer_of(settings: dict[str, Any]) -> Trainer:
    """Return the Trainer that shares out the work, given the section ``trainer``."""
    building.require_keys(Trainer, settings, "trainer")
    chosen = {key: settings[key] for key in TRAINER_KEYS if settings.get(key) is not None}
    arguments = launchers.default_devices() | chosen
    arguments["default_root_dir"] = unused_folder()
    arguments["callbacks"] = [QuietRanks()]
    if plugins := launchers.plugins(arguments["devices"], arguments["num_nodes"]):
        arguments["plugins"] = plugins
    try:
        trainer = Trainer(
            **arguments, logger=False, enable_progress_bar=False, enable_checkpointing=False, inference_mode=False
        )
    except (MisconfigurationException, ValueError, RuntimeError, TypeError) as error:
        raise InputError("trainer", " ".join(str(error).split())[:400]) from error
    if isinstance(trainer.strategy, DDPStrategy):
        trainer.strategy._timeout = LONGEST_WAIT  # a strategy that is chosen by name can be given it in no other way
    keep_off_apple_gpus(trainer)
    return trainer


def ignored(settings: dict[str, Any], command: str, used: tuple[str, ...] = TRAINER_KEYS) -> list[str]:
    """Return a warning about any settings that the command has no use for."""
    used = (*used, "enable_progress_bar")
    usual = specs.defaults(Trainer) | launchers.TRAINER_DEFAULTS
    keys = [f"trainer.{key}" for key, value in settings["trainer"].items() if key not in used and value != usual[key]]
    keys += [key for key in ("optimizer", "lr_scheduler") if settings.get(key)]
    return [f"{command} does not use {', '.join(keys[:8])}{' and more' if keys[8:] else ''}."] if keys else []
