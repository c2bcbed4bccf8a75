"""What the commands that do not use LightningCLI share on their command lines."""

from __future__ import annotations

import argparse
import sys
from typing import NoReturn

from lightning_amer.inputs.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}


class CommandParser(argparse.ArgumentParser):
    """Raises instead of printing its usage."""

    def __init__(self, command: str, description: str) -> None:
        super().__init__(f"lightning-amer {command}", description=description, allow_abbrev=False)
        self.command = command

    def error(self, message: str) -> NoReturn:
        raise InputError(self.command, f"{message}; see {self.command} --help.")

    def add_decimal_and_allow(self, allow_help: str) -> None:
        """Add ``--decimal``, a key of ``DECIMAL_MARKS``, and ``--allow``, which gives a list of class paths."""
        self.add_argument("--decimal", choices=DECIMAL_MARKS, help="the decimal mark, where the file leaves doubt")
        self.add_argument("--allow", action="extend", type=_class_paths, default=[], help=allow_help)


def _class_paths(given: str) -> list[str]:
    return [name.strip() for name in given.strip("[]").split(",")]


def warn(warnings: list[str]) -> None:
    """Print each warning."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
