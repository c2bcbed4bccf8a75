"""The result of a run, and its file."""

from __future__ import annotations

import dataclasses
import json
import os
from typing import Any

from matplotlib.figure import Figure

from lightning_amer.bounds.certificate import interval_of
from lightning_amer.inputs import files, limits, specs
from lightning_amer.inputs.errors import InputError, reading_stored_input, writing
from lightning_amer.kernel.interval import NOT_LINEAR, Interval, Subject
from lightning_amer.kernel.sampling import Estimate
from lightning_amer.problem.problem import Problem
from lightning_amer.results import figures, report
from lightning_amer.results.checkpoint import SavedModel, Stored, Trained, ours
from lightning_amer.results.result_fields import FORMAT_VERSION, ResultFields
from lightning_amer.results.summary import summary
from lightning_amer.risk.greeks import Greek

_TRAINED = "_trained"
UNBOUNDED_AMERICAN = "its value under continuous exercise has no interval"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Result(ResultFields):
    """A price with its certificate. Its fields are the keys of ``result.json``, as in docs/reference/results.md."""

    def __repr__(self) -> str:
        return summary(self.to_dict())

    def _repr_html_(self) -> str:
        return report.in_a_notebook(self)

    @property
    def pricer(self) -> SavedModel | None:
        """The trained model, as ``load`` gives it. A result that was read from a file has none."""
        trained = vars(self).get(_TRAINED)
        return trained and trained.model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, atomically. A path that ends in ``.html`` gets the :meth:`report` instead."""
        if os.fspath(path).lower().endswith((".html", ".htm")):
            self.report(path)
            return
        files.write_text(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    def figures(self) -> dict[str, Figure]:
        """Return the report's figures, by title. They show the trained model, so a result from a file has none."""
        if not (trained := vars(self).get(_TRAINED)):
            raise InputError(
                "result", "it was read from a file, and so has no model to draw; see the run's report.html."
            )
        return figures.draw_all(trained.solution, self, trained.backtest, ours(trained.checkpoint)["history"])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report, as one HTML file. That of a result which was read from a file has no figures."""
        if trained := vars(self).get(_TRAINED):
            page = report.page(self, self.figures(), trained.solution.problem)
        else:
            page = report.page(self, {}, _problem_of(self.to_dict()))
        with writing(path):
            files.write_text(path, page)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read what :meth:`save` or the command line wrote."""
        text = files.read_text(path, "result", limits.CSV_BYTES)
        try:
            stored = json.loads(text)
            version = stored.pop("format_version")
            if version <= FORMAT_VERSION:
                return cls._from_fields(stored)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError("result", f"{path} is not a whole result.json ({error}).") from None
        raise InputError("result", f"{path} has format {version}, newer than {FORMAT_VERSION}; upgrade lightning_amer.")

    @classmethod
    def _from_fields(cls, stored: dict[str, Any]) -> Result:
        for name in ("lower_bound", "upper_bound", "nonnested_gap", "resampled_gap", "time_stepping_bias"):
            stored[name] = stored[name] and Estimate(**stored[name])
        stored["greeks"] = stored["greeks"] and {name: _greek(**greek) for name, greek in stored["greeks"].items()}
        stored["labels"] = stored.get("labels") or _labels_from_contract(stored)
        stored.setdefault("interval_of", Subject(is_linear="price" not in stored["labels"])._asdict())
        return cls(**{**stored, "confidence_interval": tuple(stored["confidence_interval"])})


def _problem_of(content: dict[str, Any]) -> Problem:
    """Rebuild the problem of a stored result, importing no class but ours."""
    specs.require_allowed(specs.class_paths(content["contract"]), ())
    with reading_stored_input():
        return Problem.from_spec(content["contract"], content["model"]["init_args"]["substeps"])


def from_content(content: dict[str, Any]) -> Result:
    """Return the result whose :meth:`Result.to_dict` gave this."""
    return Result._from_fields({key: item for key, item in content.items() if key != "format_version"})


def _greek(labels: list[str] | None = None, **fields: Any) -> Greek:
    return Greek(**fields).labelled(labels)


def _labels_from_contract(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the ``labels`` of a result that was stored without them, with those of its Greeks by point."""
    contract, has_principal = stored["contract"], bool((stored.get("outcomes") or {}).get("loss"))
    exercise = "call" if str(contract["exercise"].get("by")).lower() == "issuer" else "exercise"
    events = {"exercise": exercise, "end": "autocall" if has_principal else "knock-out", "barrier": "knock-in"}
    points = {}
    for greek, argument in (("dv01", "rate"), ("forward_delta", "forward")):
        if greek in (stored["greeks"] or {}):
            curve, size = contract["process"]["init_args"].get(argument), len(stored["greeks"][greek].value or ())
            numbered = [f"point {k + 1}" for k in range(size)] if size > 1 else ["all times"]
            times = curve["times"] if isinstance(curve, dict) else numbered
            points[greek] = [time if isinstance(time, str) else f"{time:.4g}y" for time in times]
    is_of_a_rate = "dv01" in points and "volatility" in contract["process"]["init_args"]
    moves = {
        "vega": (1e-4, "per basis point of volatility") if is_of_a_rate else (0.01, "per point of volatility"),
        "rho": (1e-4, "per basis point"),
        "theta": (1, "per year"),
        "dv01": (1, "per basis point"),
        "forward_delta": (1, "per unit of the forward price"),
    }
    shown = {name: {"size": size, "words": words} for name, (size, words) in moves.items()}
    return {"events": events | {"loss": "loss"}, "points": points, "moves": shown}


def value_asked_for(result: Result) -> Interval | str:
    """Return the interval of the value that a run was asked for, or why there is none that can go into a sum."""
    if "american" in result.withheld:
        return f"{UNBOUNDED_AMERICAN}: {result.withheld['american']}"
    found = american_interval(result.american) if result.american else interval_of(result)
    return found if isinstance(found, str) or found.of.is_linear else NOT_LINEAR


def american_interval(entry: dict[str, Any]) -> Interval | str:
    """Return what an ``american`` entry says, or why it has no interval. Its ends include their sampling errors."""
    if not entry.get("interval"):
        return f"{UNBOUNDED_AMERICAN}: {entry.get('reason')}"
    low, high = entry["interval"]
    value = (low + high) / 2 if entry["estimate"] is None else entry["estimate"]
    return Interval(value, Estimate(low, 0.0), Estimate(high, 0.0), Subject(exercise="continuous"))


def with_model(result: Result, trained: Trained) -> Result:
    """Give a result its model. That is no field, so it takes no part in comparisons or in the file."""
    vars(result)[_TRAINED] = trained
    return result


def stored_with(result: Result) -> Stored | None:
    """Return our part of the checkpoint of a result's model, without rebuilding its contract."""
    trained = vars(result).get(_TRAINED)
    return trained and ours(trained.checkpoint)
