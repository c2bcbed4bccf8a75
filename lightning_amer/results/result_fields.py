"""What a result holds. ``Result`` adds its files, its figures and its report."""

from __future__ import annotations

import dataclasses
from typing import Any

from lightning_amer.bounds.certificate import Certificate
from lightning_amer.kernel.sampling import Estimate
from lightning_amer.risk.greeks import Greek

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class ResultFields(Certificate):
    """The keys of ``result.json``, as in docs/reference/results.md."""

    greeks: dict[str, Greek] | None = None
    asset_names: list[str] | None = None
    currency: dict[str, Any] | None = None
    labels: dict[str, Any] = dataclasses.field(default_factory=dict)
    hedge: dict[str, Any] | None = None
    outcomes: dict[str, Any] | None = None
    timetable: dict[str, Any] | None = None
    europeans: dict[str, list[float]] | None = None
    by_rights: dict[str, list[Any]] | None = None
    intrinsic_value: float | None = None
    expected_take: dict[str, Any] | None = None
    expected_inventory: dict[str, list[float]] | None = None
    mode_chances: dict[str, Any] | None = None
    volumes: dict[str, Any] | None = None
    nomination: dict[str, Any] | None = None
    periods: dict[str, list[dict[str, Any]]] | None = None
    accrued: float | None = None
    clean_price: float | None = None
    bond_floor: float | None = None
    parity: float | None = None
    settlement: dict[str, Any] | None = None
    yields: dict[str, Any] | None = None
    oas: dict[str, float] | None = None
    at_oas: dict[str, Any] | None = None
    decision_today: dict[str, Any] | None = None
    repricing: dict[str, Any] | None = None
    curves: dict[str, Any] | None = None
    withheld: dict[str, str] = dataclasses.field(default_factory=dict)
    american: dict[str, Any] | None = None
    contract: dict[str, Any] = dataclasses.field(default_factory=dict)
    model: dict[str, Any] = dataclasses.field(default_factory=dict)
    training: dict[str, Any] = dataclasses.field(default_factory=dict)
    seed: int = 0
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of ``result.json``."""
        fields = {field.name: _plain(getattr(self, field.name)) for field in dataclasses.fields(self)}
        return {"format_version": FORMAT_VERSION, **fields}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate | Greek):
        fields = value._asdict() | {"labels": getattr(value, "labels", None)}
        return {key: item for key, item in fields.items() if item or key in ("value", "stderr")}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value
