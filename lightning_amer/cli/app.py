"""``fit`` and ``test``, on LightningCLI."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, instantiate_class
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only

from lightning_amer.callbacks.last_checkpoint import LastCheckpoint
from lightning_amer.callbacks.progress import BoundsBar
from lightning_amer.cli import cost
from lightning_amer.cli.run_folder import RunFolder
from lightning_amer.configuration import building, diagnosis, launchers
from lightning_amer.configuration.config import WITH_FILES, Arguments, marked_again
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import package, specs, values
from lightning_amer.inputs.errors import InputError, reading_stored_input
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.sources import is_file
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.methods.quiet import QuietRanks, quiet_lightning
from lightning_amer.processes.model import Model
from lightning_amer.results import checkpoint
from lightning_amer.runtime import activity
from lightning_amer.runtime.display import Display


def run(command: str, args: list[str]) -> int:
    """Run ``fit`` or ``test``, and return the exit status."""
    for name in package.PUBLIC_NAMES:
        package.public_object(name)  # the parser knows a class by its short name once it is loaded
    as_json = "--json" in args
    arguments = Arguments(["--help" if arg == "--help_all" else arg for arg in args if arg != "--json"])
    diagnosis.require_known_sections(arguments.settings)
    stored = None
    if path := arguments.settings.get("ckpt_path"):
        stored = checkpoint.read(path)
        arguments.add(_stored_config(stored, arguments.settings), first=True)
        if isinstance(model := arguments.settings.get("model"), dict) and model.get("start_from"):
            arguments.add({"model": {"init_args": {"start_from": None}}}, first=False)  # the run has begun already
    elif command == "test" and "--help_all" not in args:
        raise InputError("ckpt_path", "test values a saved model; give --ckpt_path a run's checkpoints/last.ckpt.")

    with quiet_lightning():
        warnings.filterwarnings("ignore", ".*LightningCLI's args parameter")
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        with _progress_of_setting_up(arguments.settings):
            app = App(command, arguments, stored)
        app.folder.as_json = as_json
        if app.trainer.is_global_zero and (note := cost.notice(app.model.problem)):
            print(note, file=sys.stderr)
        options = {"datamodule": app.datamodule, "ckpt_path": path or None, "weights_only": True}
        if command == "fit":
            app.trainer.fit(app.model, **options)
        else:
            app.trainer.test(app.model, verbose=False, **options)
    return 1 if app.folder.failures else 0


@contextlib.contextmanager
def _progress_of_setting_up(settings: dict[str, Any]) -> Iterator[None]:
    """Show progress before there is a Trainer to do so, since thousands of assets or dates take minutes to set up."""
    trainer = settings.get("trainer")
    is_wanted = not isinstance(trainer, dict) or trainer.get("enable_progress_bar") is not False
    is_first = not getattr(rank_zero_only, "rank", 0)  # as the launcher's variables have it
    activity.begin(activity.Activity("setting up the contract"))
    with contextlib.closing(Display()) if is_wanted and is_first else contextlib.nullcontext():
        yield


def _stored_config(stored: checkpoint.Stored, settings: dict[str, Any]) -> dict[str, Any]:
    """Return what a checkpoint adds to ``settings``: its model and data, and the parts of the contract not given.

    The parser imports any text that stands where a class may, so nothing reaches it unchecked. A class that
    the user has named in a config or a flag counts as allowed.
    """
    allow = settings.get("allow") or []
    model = settings["model"] if isinstance(settings.get("model"), dict) else {}
    named: list[Any] = [
        *([allow] if isinstance(allow, str) else allow),
        *specs.class_paths(settings),
        model.get("step_class"),
        *(model["network"].values() if isinstance(model.get("network"), dict) else ()),
    ]
    config = {"model": stored["model"], "data": stored["data"], "seed_everything": stored["seed"]}
    specs.require_allowed((text for text in _texts(config) if not text.isidentifier()), named)
    markers = {"process": "class_path", "payoff": "class_path", "exercise": "maturity"}
    if missing := [
        name for name, key in markers.items() if not isinstance(settings.get(name), dict) or key not in settings[name]
    ]:
        contract = checkpoint.restore(stored, named).problem.spec()  # our constructors have now seen every value
        config |= {name: contract[name] for name in missing}
    return config


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _with_length(given: dict[str, Any]) -> dict[str, Any]:
    """Give a one-cycle schedule a length if it has none. Any will do, since the method stretches it over each stage."""
    arguments = given.get("init_args", {})
    is_wanted = "total_steps" in arguments and not (arguments["total_steps"] or arguments.get("epochs"))
    return given | {"init_args": arguments | {"total_steps": 1_000}} if is_wanted else given


class Parser(LightningArgumentParser):
    """Raises instead of printing its usage."""

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ValueError(message) from ex


class App(LightningCLI):
    """Parses one command's arguments, and builds the model, the data, the Trainer and the run's folder."""

    model: Method

    def __init__(self, command: str, arguments: Arguments, stored: checkpoint.Stored | None) -> None:
        self.command, self.arguments, self.stored = command, arguments, stored
        super().__init__(
            Method,
            PathData,
            subclass_mode_model=True,
            save_config_callback=None,
            trainer_defaults=launchers.TRAINER_DEFAULTS | launchers.default_devices(),
            seed_everything_default=0,
            parser_class=Parser,
            parser_kwargs={"prog": f"lightning-amer {command}", "description": "See docs/reference/configuration.md."},
            args=arguments.for_lightning(),
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_subclass_arguments(Model, "process", required=True, fail_untyped=False)
        parser.add_subclass_arguments(Contract, "payoff", required=True, fail_untyped=False)
        parser.add_class_arguments(Exercise, "exercise")
        for name in building.CONTRACT:
            parser.link_arguments(name, f"model.init_args.{name}", apply_on="instantiate")
        parser.set_defaults(model={"class_path": "lightning_amer.MethodII"})
        parser.add_optimizer_args()
        parser.add_lr_scheduler_args()
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint to resume from, or to value again.")
        parser.add_argument(
            "--allow", type=list[str] | str, default=[], help="Classes of your own that the checkpoint may import."
        )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        try:
            super().parse_arguments(parser, args)
        except Exception as error:  # importing a user's class can raise anything
            raise diagnosis.explain(self.arguments.settings, str(error)) from error
        if not isinstance(seed := self.config.seed_everything, bool):
            values.count(seed, "seed_everything", 0, 2**32 - 1)

    def instantiate_classes(self) -> None:
        self.parsed, self.config = self.config, copy.deepcopy(self.config)
        marked_again(self.config, {name: self.arguments.settings.get(name) for name in building.CONTRACT})
        try:
            with reading_stored_input() if self.stored else contextlib.nullcontext():
                super().instantiate_classes()
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise diagnosis.explain(self.arguments.settings, str(error)) from error

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Check all that can be checked, and only then claim a folder."""
        settings = self.config_init.trainer
        if self.stored:
            checkpoint.require_same_problem(self.stored, self.model.problem.spec(), self.model.spec())
        self._configure_optimizers()
        self.model.check_precision(settings.precision or "32-true")
        self.model.attach(self.datamodule)
        saved = self.parsed.clone()
        saved.ckpt_path = None
        for section in WITH_FILES:
            for name, numbers in self.model.problem.spec()[section]["init_args"].items():
                key = f"{section}.init_args.{name}"
                # Tomorrow a file will differ. A percentage that is stored as text needs its sign.
                if any(map(is_file, _texts(saved.get(key)))) or (key in saved and is_percentage(numbers)):
                    saved[key] = numbers
        config = self.parser.dump(saved, skip_none=False)
        self.folder, last = RunFolder(os.fspath(settings.default_root_dir or os.getcwd())), LastCheckpoint()

        given = settings.callbacks or []
        callbacks: list[Callback] = [*(given if isinstance(given, list) else [given]), QuietRanks()]
        if settings.enable_progress_bar is not False and not any(isinstance(cb, ProgressBar) for cb in callbacks):
            callbacks.append(BoundsBar())
        callbacks.append(self.folder)  # after the bar, which must close before the summary is printed
        if settings.enable_checkpointing is not False and self.command == "fit":
            callbacks.append(last)
        if settings.logger in (None, True):
            kwargs["logger"] = TensorBoardLogger(self.folder.root, default_hp_metric=False)
        kwargs |= launchers.trainer_arguments(settings, self.folder.logs, config)
        try:
            trainer = super().instantiate_trainer(callbacks=callbacks, **kwargs)
        except (MisconfigurationException, ValueError, RuntimeError) as error:
            raise InputError("trainer", " ".join(str(error).split())[:400]) from error
        if trainer.world_size == 1:
            rank_zero_only.rank = 0  # type: ignore[attr-defined]  # or the loggers would go by the launcher's rank
            if (processes := math.prod(launchers.launched())) > 1:
                print(
                    f"warning: trainer.devices is 1, so each of the {processes} processes runs alone.", file=sys.stderr
                )
        self.folder.open(trainer, config)
        last.path = f"{self.folder.path}/checkpoints/last.ckpt"
        return trainer

    def _configure_optimizers(self) -> None:
        """Hand the model factories, since Method I starts a schedule afresh at each step."""
        trial: Any = list(self.model.pair.parameters())
        for name, factory in (("optimizer", "optimizer_factory"), ("lr_scheduler", "scheduler_factory")):
            if given := self.config_init.get(name):
                setattr(self.model, factory, functools.partial(instantiate_class, init=_with_length(given.as_dict())))
                try:
                    trial = getattr(self.model, factory)(trial)
                except (ValueError, TypeError) as error:
                    raise InputError(name, str(error)) from error
            elif name == "optimizer":
                trial = torch.optim.SGD(trial)
