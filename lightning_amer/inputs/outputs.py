"""Checks on where a command is asked to write."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import InputError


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
