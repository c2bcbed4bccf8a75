"""Prints the contract of a config and its flags as plain data, which any release can build."""

import json
import sys

from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.inputs import specs

if __name__ == "__main__":
    parts = building.contract(Arguments(sys.argv[1:]).settings)
    print(json.dumps(specs.plain(parts | {"exercise": specs.arguments(parts["exercise"])})))
