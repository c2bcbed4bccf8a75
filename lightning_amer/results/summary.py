"""A result in a few lines, with no more digits than it supports."""

from __future__ import annotations

import math
from typing import Any

SHOWN_ASSETS, SHOWN_POINTS, SHOWN_RIGHTS = 5, 6, 5
CURVES = {"dv01": "rate", "forward_delta": "forward"}  # Greeks by point, and the argument that has the points


def decimals(error: float) -> int:
    """Return the place of the first digit of ``error``: the last one worth showing."""
    return min(max(-math.floor(math.log10(error)), 0), 12) if error > 0 else 6


def summary(result: dict[str, Any]) -> str:
    """Return the text for the content of a ``result.json``."""
    warnings = [("warning", text) for text in result["warnings"]]
    return "\n".join(f"{name:<15} {text}" for name, text in [*summary_rows(result), *warnings])


def summary_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the summary as names and texts."""
    low, high = result["confidence_interval"]
    places = decimals(high - low)
    rows = [
        ("price", f"{result['price']:.{places}f}"),
        (f"{100 * result['confidence']:g}% interval", _interval(low, high)),
        ("lower bound", _estimate(result["lower_bound"])),
        ("upper bound", _estimate(result["upper_bound"])),
        ("non-nested gap", _estimate(result["nonnested_gap"])),
    ]
    if bias := result["time_stepping_bias"]:
        rows.append(("stepping bias", f"{_estimate(bias)}, included in the interval"))
    if tolerance := result["tolerance"]:
        verdict = "met" if tolerance["met"] else f"NOT MET: {tolerance['reason']}"
        rows.append(("tolerance", f"{tolerance['requested']:g} {verdict}"))
    if fit := result.get("repricing"):
        most = math.ceil(1000 * fit["largest_error"]) / 1000
        rows.append(("quotes", f"{len(fit['quotes'])} repriced within {most:.3f} volatility points"))
    if american := result["american"]:
        rows += _american(american)
    if result.get("outcomes"):
        rows += _outcomes(result)
    if europeans := result.get("europeans"):
        value, stderr, time = max(zip(europeans["value"], europeans["stderr"], europeans["times"], strict=True))
        rows.append(("best European", f"{estimate_text(value, stderr)}, expiring in {time:.4g} years"))
    rows += _swing(result, places)
    for name, greek in (result["greeks"] or {}).items():
        is_by_point = name in CURVES and greek["value"]
        rows += _by_point(result, name) if is_by_point else [(_label(name), _greek(greek, result.get("asset_names")))]
    rows += [(_label(name), f"not available: {reason}") for name, reason in result.get("withheld", {}).items()]
    if hedge := result["hedge"]:
        hedged, unhedged = deviation_text(hedge["total_error"], "std"), deviation_text(hedge, "unhedged_std")
        rows.append(("hedge error", f"S.D. {hedged} over {hedge['rebalances']} rebalances; unhedged {unhedged}"))
    return rows


def deviation_text(entry: dict[str, Any], key: str) -> str:
    """Return one of the backtest's standard deviations, with its error if the release that stored it gave one."""
    stderr = entry.get(f"{key}_stderr")
    return f"{entry[key]:.2g}" if stderr is None else estimate_text(entry[key], stderr)


def range_text(low: float | None, high: float | None) -> str:
    """Return an interval that may be open at either end, rounded outwards."""
    ends = [end for end in (low, high) if end is not None]
    if not ends:
        return "too few paths"
    size = ends[1] - ends[0] if ends[1:] else abs(ends[0]) / 10
    places = decimals(max(size, 1e-6 * abs(ends[0]))) + 1
    least, most = (
        None if end is None else f"{outwards(end * 10**places) / 10**places:.{places}f}"
        for end, outwards in ((low, math.floor), (high, math.ceil))
    )
    if least and most:
        return f"{least} to {most}"
    return f"at least {least}" if least else f"at most {most}"


def event_names(result: dict[str, Any]) -> dict[str, str]:
    """Return what a reader of this contract would call each event that its ``outcomes`` report."""
    outcomes, is_call = result["outcomes"], result["contract"]["exercise"].get("by") == "issuer"
    is_note = outcomes["loss"] is not None
    names = {
        "exercise": "call" if is_call else "exercise",
        "end": "autocall" if is_note else "knock-out",
        "barrier": "knock-in",
        "loss": "loss",
    }
    # A note has no call unless it has dates for one, and its class may allow for an autocall that its terms do not.
    return {
        key: name
        for key, name in names.items()
        if outcomes[key] and (outcomes[key]["total"]["value"] or not is_note or key in ("barrier", "loss"))
    }


def percentage(value: float, stderr: float) -> str:
    """Return a chance and its error."""
    if not stderr:
        return f"{value:.0%}"
    places = decimals(100 * stderr)
    return f"{100 * value:.{places}f}% +- {100 * stderr:.{places}f}"


def _outcomes(result: dict[str, Any]) -> list[tuple[str, str]]:
    outcomes = result["outcomes"]
    chances = [f"{name} {percentage(**outcomes[key]['total'])}" for key, name in event_names(result).items()]
    rows = [("chance of", ", ".join(chances)), ("expected life", f"{_estimate(outcomes['expected_life'])} years")]
    return [*rows, ("issuer's call", _estimate(outcomes["call_value"]))] if outcomes["call_value"] else rows


def _label(key: str) -> str:
    return key.replace("_", " ")


def _swing(result: dict[str, Any], places: int) -> list[tuple[str, str]]:
    """Return the intrinsic value, the expected take, and the values of a few numbers of rights."""
    rows = []
    if result.get("intrinsic_value") is not None:
        rows.append(("intrinsic value", f"{result['intrinsic_value']:.{places}f}"))
    if take := result.get("expected_take"):
        rows.append(("expected take", f"{_estimate(take['total'])} in all"))
    fewer = values_by_rights(result)[:-1]
    stride = math.ceil(len(fewer) / SHOWN_RIGHTS) or 1
    return rows + [(f"with {count} right{'s' * (count != 1)}", text) for count, text in fewer[stride - 1 :: stride]]


def values_by_rights(result: dict[str, Any]) -> list[tuple[int, str]]:
    """Return each number of rights, with its interval as a text."""
    if not (values := result.get("by_rights")):
        return []
    return [
        (count, _interval(*ends)) for count, *ends in zip(values["rights"], values["low"], values["high"], strict=True)
    ]


def _interval(low: float, high: float) -> str:
    """Return an interval with its ends rounded outwards."""
    places = decimals(high - low) + 1
    unit = 10.0**-places
    ends = (low, high) if low == high else (math.floor(low / unit) * unit, math.ceil(high / unit) * unit)
    return f"[{ends[0]:.{places}f}, {ends[1]:.{places}f}]  width {high - low:.2g}"


def _american(american: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the certified part and then the estimate. The first release stored no ``interval`` and no ``reason``."""
    if interval := american.get("interval"):
        certified = _interval(*interval)
    else:
        places = decimals(american["uncertainty"] or 1e-4 * abs(american["lower_bound"]))
        certified = f"at least {math.floor(american['lower_bound'] * 10**places) / 10**places:.{places}f}"
        certified += f"; no upper bound: {american['reason']}" if american.get("reason") else ""
    if american["estimate"] is None:
        return [("American", certified)]
    estimate = estimate_text(american["estimate"], american["uncertainty"])
    return [("American", certified), ("", f"{estimate} is an estimate, not a certificate")]


def estimate_text(value: float, stderr: float) -> str:
    """Return a number and its error."""
    places = decimals(max(stderr, 1e-6 * abs(value)))
    return f"{value:.{places}f} +- {stderr:.{places}f}"


def _estimate(estimate: dict[str, Any]) -> str:
    return estimate_text(estimate["value"], estimate["stderr"])


def curve_risks(result: dict[str, Any], name: str) -> list[tuple[str, float, float]]:
    """Return the name, the value and the error of each point at which one of ``CURVES`` is not zero."""
    greek, curve = (result["greeks"] or {}).get(name), result["contract"]["process"]["init_args"].get(CURVES[name])
    if not (greek and greek["value"]):
        return []
    whole = ["all times"] if len(greek["value"]) == 1 else [f"point {k + 1}" for k in range(len(greek["value"]))]
    names = [
        time if isinstance(time, str) else f"{time:.4g}y"
        for time in (curve["times"] if isinstance(curve, dict) else whole)
    ]
    return [point for point in zip(names, greek["value"], greek["stderr"], strict=True) if any(point[1:])]


def _by_point(result: dict[str, Any], name: str) -> list[tuple[str, str]]:
    """Return a line for each of the largest sensitivities, in the curve's order."""
    points = curve_risks(result, name)
    largest = sorted(points, key=lambda point: -abs(point[1]))[:SHOWN_POINTS]
    lines = [f"{estimate_text(*point[1:])} at {point[0]}" for point in points if point in largest] or ["0"]
    lines += [f"and {len(points) - len(largest)} smaller ones"] if points[SHOWN_POINTS:] else []
    return [("" if k else _label(name), line) for k, line in enumerate(lines)]


def _greek(greek: dict[str, Any], names: list[str] | None) -> str:
    if greek["value"] is None:
        return f"not available: {greek['reason']}"
    if not isinstance(greek["value"], list):
        return _estimate(greek)
    each = [estimate_text(*pair) for pair in zip(greek["value"], greek["stderr"], strict=True)]
    each = [f"{name} {text}" for name, text in zip(names, each, strict=True)] if names else each
    return ", ".join(each[:SHOWN_ASSETS]) + (f", and {len(each) - SHOWN_ASSETS} more" if each[SHOWN_ASSETS:] else "")
