"""What the commands that read a CSV file, ``predict`` and ``book``, share on their command lines."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from lightning_amer.inputs import files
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
    """Refuse an output that would overwrite one of the command's own inputs, under whichever name."""
    for path in inputs:
        both_exist = os.path.exists(output) and os.path.exists(path)
        if os.path.abspath(output) == os.path.abspath(path) or (both_exist and os.path.samefile(output, path)):
            raise InputError("output", f"{output} is also read by this command; name another file.")


def require_folder(output: str) -> None:
    """Refuse an output that has no folder to go in, or that is one itself."""
    if os.path.isdir(output) or not Path(output).name:
        raise InputError("output", f"{output} is a folder; name a CSV file.")
    if not files.is_url(output) and not Path(output).parent.is_dir():
        raise InputError("output", f"cannot write {output}, since there is no folder {Path(output).parent}.")
