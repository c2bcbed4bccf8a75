"""Does a change move any seeded result? Every example is run on a small budget, and compared with a record.

A record holds for one machine and one version of PyTorch, so make it on the commit before the change.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

import lightning_amer as la
from benchmarks.runs import ROOT
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.methods.solo import fit_alone

SMALL = ["--model.training.epochs=2", "--model.training.rounds=1", "--data.batches=8", "--data.batch_size=256"]
SMALL += ["--model.valuation.max_paths=1024", "--data.validation_paths=64"]
SHORTER = {  # the examples that would otherwise take most of the time
    "american": ["--exercise.dates=4", "--model.tolerance=null"],
    "heston_max_call": ["--model.substeps=1", "--model.valuation.by_asset=false"],
    "storage": ["--model.valuation.gap_paths=64", "--model.valuation.paths=256"],
    "take_or_pay": ["--model.valuation.gap_paths=64", "--model.valuation.paths=256"],
}
NOT_SEEDED = ("seconds", "versions", "contract", "model")
ROUNDING = 2e-5  # of an entry's largest number: what adding up in another order may change in single precision


def priced(config: Path, *flags: str) -> dict[str, Any]:
    settings = Arguments([f"--config={config}", *SMALL, *SHORTER.get(config.stem, []), *flags]).settings
    method = building.method(settings, {**building.contract(settings), "seed": 0})
    fit_alone(method, building.data(settings), torch.device("cpu"))
    assert method.result is not None
    found = {key: entry for key, entry in method.result.to_dict().items() if key not in NOT_SEEDED}
    return found | {"summary": repr(method.result)}


def of_books() -> Iterator[tuple[str, dict[str, Any]]]:
    small: dict[str, Any] = {"training": la.Training(2, 1), "data": la.PathData(256, 8, validation_paths=64)}
    small["valuation"] = la.Valuation(max_paths=2_048)
    share, rates = la.BlackScholes(38, 0.06, 0.25), la.HullWhite(0.035, 0.03, 0.01)
    puts = [la.Trade(la.Put(40), la.Exercise(1, 4)), la.Trade(la.Put(35), la.Exercise(1, 4, rights=2), -1)]
    swaps = [
        la.Trade(la.Swaption(0.035, 1, 4, 1, "payer", 1e4), la.Exercise()),
        la.Trade(la.Swap(0.035, 1, 3, 1, "receiver", 1e4, cancellable=True), la.Exercise()),
    ]
    yield "exposure of puts", la.exposure(share, puts, 3, 0.02, **small).to_dict()
    yield "exposure of swaps", la.exposure(rates, swaps, 3, 0.02, collateral={}, **small).to_dict()
    yield "scenarios", la.scenarios(share, puts, {"up": la.BlackScholes(40, 0.06, 0.25)}, **small).to_dict()


def results(only: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for config in sorted((ROOT / "configs").glob("*.yaml")):
        if config.stem in only or not only:
            yield config.stem, priced(config)
    if "others" in only or not only:
        put = ROOT / "configs" / "put.yaml"
        yield "put by Method I", priced(put, "--exercise.dates=4", "--model.class_path=MethodI")
        yield "put with today", priced(put, "--exercise.dates=4", "--exercise.at_start=true", "--process.spot=34")
        yield from of_books()


def leaves(entry: Any, place: str = "") -> dict[str, Any]:
    """Return every single value, by its place."""
    if not isinstance(entry, dict | list):
        return {place: entry}
    items = entry.items() if isinstance(entry, dict) else enumerate(entry)
    return {where: leaf for key, item in items for where, leaf in leaves(item, f"{place}.{key}").items()}


def differences(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    """Yield what has changed or gone. A new entry is no change."""
    for key, entry in before.items():
        old, new = leaves(entry, key), leaves(now.get(key), key)
        size = max((abs(leaf) for leaf in old.values() if isinstance(leaf, float)), default=0.0)
        for place, leaf in old.items():
            other: Any = new.get(place)
            are_numbers = isinstance(leaf, float) and isinstance(other, float)
            if not (math.isclose(leaf, other, abs_tol=ROUNDING * size) if are_numbers else leaf == other):
                yield f"{place}: {str(leaf)[:400]} -> {str(other)[:400]}"


def main() -> int:
    parser = argparse.ArgumentParser(sys.argv[0], description=__doc__)
    parser.add_argument("record", type=Path, help="a JSON file, which is written if it is not there")
    parser.add_argument("only", nargs="*", help="some of configs/, such as put, or others for those that are not")
    options = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    if not options.record.exists():
        options.record.write_text(json.dumps(dict(results(options.only))))
        return 0
    record, changed = json.loads(options.record.read_text()), 0
    for name, now in results(options.only):
        found = list(differences(record[name], json.loads(json.dumps(now))))
        print(f"{name}: {len(found)} changed" if found else f"{name}: the same", *found[:4], sep="\n  ", flush=True)
        changed += bool(found)
    return min(changed, 1)
