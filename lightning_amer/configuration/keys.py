"""Advice for a key that is not known where it stands. Most often it is known somewhere else."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection

from lightning.pytorch import Trainer

from lightning_amer.inputs import package, specs
from lightning_amer.inputs.errors import closest, suggestion
from lightning_amer.inputs.package import built_in

SECTIONS = {
    "process": built_in("processes"),
    "payoff": built_in("contracts"),
    "exercise": ["Exercise"],
    "model": ["MethodI"],
    "model.network": ["Network"],
    "model.training": ["Training"],
    "model.valuation": ["Valuation"],
    "data": ["PathData"],
}


@functools.cache
def _places() -> dict[str, list[str]]:
    """Return the sections in which each key of ours, or of the Trainer's, may stand."""
    classes = {section: [*map(package.public_object, names)] for section, names in SECTIONS.items()}
    places = defaultdict(list)
    for section, members in (classes | {"trainer": [Trainer]}).items():
        for key in dict.fromkeys(key for cls in members for key in specs.signature(cls).parameters):
            if key not in SECTIONS:
                places[key].append(section)
    return dict(places)


def is_key_of(section: str, key: str) -> bool:
    """Tell whether any of our classes takes ``key`` in a section."""
    return section in _places().get(key, ())


def advice(key: str, section: str, siblings: Collection[str]) -> str:
    """Return the remedy for ``key`` in ``section``, which takes only ``siblings``. The top level's section is empty."""
    places = {name: [each for each in where if each != section] for name, where in _places().items()}
    name = key if places.get(key) else None if closest(key, siblings) else closest(key, places)
    if not (name and places[name]):
        return suggestion(key, siblings)
    return f"did you mean {' or '.join(f'{where}.{name}' for where in places[name])}?"
