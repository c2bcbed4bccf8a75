"""What the commands that read a CSV file, ``predict`` and ``book``, share on their command lines."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path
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


def require_not_read(output: str, inputs: Iterable[str]) -> None:
    """Refuse an output that would overwrite one of the command's own inputs."""
    if Path(output).resolve() in [Path(path).resolve() for path in inputs]:
        raise InputError("output", f"{output} is also read by this command; name another file.")
