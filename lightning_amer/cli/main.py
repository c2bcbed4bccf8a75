"""Choosing the command, and turning what goes wrong into a few lines and an exit status."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import io
import os
import runpy
import signal
import sys

from lightning_amer.cli import usage
from lightning_amer.inputs import package
from lightning_amer.inputs.errors import InputError, NumericalError, OutputError, suggestion

OTHER_WORDS = {"price": "fit", "value": "fit", "run": "fit", "train": "fit", "hedge": "predict"}
COMMANDS = {
    "fit": "lightning_amer.cli.app",
    "test": "lightning_amer.cli.app",
    "predict": "lightning_amer.cli.predict",
    "book": "lightning_amer.cli.book",
    "exposure": "lightning_amer.cli.exposure",
    "audit": "lightning_amer.cli.audit",
    "solve": "lightning_amer.cli.solve",
}
AFTER_INTERRUPTION = {
    "book": "the same command goes on from here",
    "exposure": "the same command goes on from here",
    "audit": "nothing was written",
    "solve": "nothing was written",
}


def main(args: list[str]) -> int:
    """Run a command as this process's one job, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows gives a pipe a code page, which lacks most characters
        sys.stdout.reconfigure(errors="backslashreplace")
    if args[:1] in (["-h"], ["--help"], ["--version"]):
        print(package.VERSION if args[0] == "--version" else usage.USAGE)
        return 0
    if args[:1] in (["fit"], ["test"]) and {"-h", "--help"} & set(args):
        print(usage.short_help(args[0]))
        return 0
    # Lightning would exit with 0. Nothing needs saving: last.ckpt is whole, and a resumed run replays the rest.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        if args[:1] == ["example"]:
            print(usage.example(args[1:]))
            return 0
        if (word := "".join(args[:1])) not in COMMANDS:
            raise InputError("command", suggestion(OTHER_WORDS.get(word.lower(), word), [*COMMANDS, "example"]))
        keep_freed_memory()
        gc.disable()  # collecting while torch and Lightning load finds nothing, and takes about a second
        command = importlib.import_module(COMMANDS[args[0]])
        gc.freeze()
        gc.enable()
        return command.run(args[0], args[1:])
    except (InputError, NumericalError, OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, SystemExit) as stop:
        if not (isinstance(stop, KeyboardInterrupt) or isinstance(stop.__context__, KeyboardInterrupt)):
            raise
        resuming = "fit --ckpt_path resumes from the run's checkpoints/last.ckpt"
        print(f"interrupted; {AFTER_INTERRUPTION.get(args[0], resuming)}.", file=sys.stderr)
        return 128 + signal.SIGINT


def script() -> None:
    """Run ``lightning-amer`` just as ``python -m lightning_amer`` runs, which is how Lightning starts further ranks."""
    sys.path.insert(0, os.getcwd())
    runpy.run_module(package.NAME, run_name="__main__", alter_sys=True)


def keep_freed_memory() -> None:
    """Stop glibc from handing each freed tensor back to the kernel, only to fault it in again for the next one."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
            mallopt(trim_threshold, 256 * 2**20)
            mallopt(mmap_threshold, 32 * 2**20)
