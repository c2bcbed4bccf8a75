"""The short help and the examples. Nothing here loads PyTorch, so they come at once."""

from __future__ import annotations

import textwrap
from pathlib import Path

from lightning_amer.inputs import package
from lightning_amer.inputs.errors import InputError, suggestion

USAGE = """\
usage: lightning-amer COMMAND [--help] ...

  example [NAME]                          print a config to start from, or list them
  fit --config FILE                       price a contract: train, value on fresh paths and print the result
  test --ckpt_path FILE                   value a saved model again
  predict --ckpt_path FILE --input CSV    value, exercise decision and hedge for each state in a CSV file
  book --config FILE --input CSV --output CSV
                                          price each row of a CSV file, with totals, risk and scenarios
  exposure --config FILE --input CSV --output CSV
                                          EPE, ENE, PFE and CVA for each netting set of a book
  audit --config FILE --policy module.function
                                          what an exercise rule of your own is worth, and what it gives up
  solve --config FILE --key KEY --price P the value of a key, such as payoff.coupon, that gives a price"""
_FIT = """\
usage: lightning-amer fit --config FILE [--KEY VALUE ...]

Prices a contract. "lightning-amer example put > put.yaml" writes a config.

  --model.tolerance WIDTH     the width wanted of the interval, in price units
  --payoff.strike 44          change any key of the config in this way
  --start_from CKPT           start from an earlier run's networks
  --ckpt_path CKPT            resume a run that was stopped
  --seed_everything N         draw other paths
  --trainer.default_root_dir  where lightning_logs/ and the report go
  --json                      print the result alone, as JSON
  --print_config              print every setting, and stop
  --payoff.help Put           the arguments of a class; also --process.help
  --help_all                  every flag, with the Trainer's

{processes}
{payoffs}"""
_TEST = """\
usage: lightning-amer test --ckpt_path CKPT [--KEY VALUE ...]

Values a saved model again, on fresh paths and with no training.

  --model.tolerance WIDTH     the width wanted of the interval, in price units
  --seed_everything N         draw other paths
  --allow module.Class        a class of your own that the checkpoint may import
  --json                      print the result alone, as JSON
  --help_all                  every flag, with the Trainer's"""


def short_help(command: str) -> str:
    """Return one screen about ``fit`` or ``test``."""

    def listed(title: str, folder: str) -> str:
        return textwrap.fill(f"{title:<11}{', '.join(package.built_in(folder))}", 79, subsequent_indent=" " * 11)

    lists = {"processes": listed("processes:", "processes"), "payoffs": listed("payoffs:", "contracts")}
    return _FIT.format(**lists) if command == "fit" else _TEST


def examples() -> dict[str, Path]:
    """Return the example configs by name. A wheel has them inside the package, and a checkout in configs/."""
    return _configs("", "configs")


def further_examples() -> dict[str, Path]:
    """Return the configs that are kept in folders, each named with its folder."""
    folders = {f"{name}/": f"configs/{name}" for name in ("term_sheets", "currencies", "paper")}
    folders["callbacks/"] = "callbacks"
    return {name: path for prefix, folder in folders.items() for name, path in _configs(prefix, folder).items()}


def _configs(prefix: str, in_checkout: str) -> dict[str, Path]:
    root = Path(__file__).parent.parent
    folder = root / "examples" / prefix if (root / "examples").is_dir() else root.parent / in_checkout
    return {prefix + path.stem: path for path in sorted(folder.glob("*.yaml"))}


def example(args: list[str]) -> str:
    """Return the config that ``args`` name, or else the list of them, each with the first sentence of its comment."""
    known = examples() | further_examples()
    if args[1:]:
        raise InputError("example", "it takes one name, and prints that config; send it to a file with >.")
    if args and args[0] not in ("-h", "--help"):
        if (name := args[0].removesuffix(".yaml")) not in known:
            raise InputError("example", f"there is none called {name}; {suggestion(name, known)}")
        return known[name].read_text("utf-8").rstrip()
    lines = ["usage: lightning-amer example NAME > config.yaml", ""]
    for name, path in examples().items():
        comment = " ".join(line[2:] for line in path.read_text("utf-8").splitlines() if line.startswith("# "))
        lines.append(f"  {name:<18}{textwrap.shorten(comment.partition('. ')[0].rstrip('.'), 98, placeholder=' ...')}")
    further = textwrap.fill(", ".join(further_examples()), 118, initial_indent="  ", subsequent_indent="  ")
    return "\n".join(
        [
            *lines,
            "",
            "Term sheets, several currencies, the paper's own settings, and callbacks to add with a second --config:",
            further,
        ]
    )
