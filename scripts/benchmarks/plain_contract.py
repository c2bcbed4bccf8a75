"""Prints the contract of a config and its flags as plain data, which any release can build."""

import json
import sys

from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import specs

if __name__ == "__main__":
    parts = building.contract(Arguments(sys.argv[1:]).settings)
    contract = specs.plain(parts | {"exercise": specs.arguments(parts["exercise"])})
    for name in ("process", "payoff"):  # an earlier release may not know an argument that is left at its default
        defaults, given = specs.defaults(type(parts[name])), contract[name]["init_args"]
        contract[name]["init_args"] = {key: item for key, item in given.items() if defaults.get(key, ...) != item}
    defaults = specs.defaults(Exercise)
    contract["exercise"] = {key: item for key, item in contract["exercise"].items() if defaults[key] != item}
    print(json.dumps(contract))
