"""A contract in words and as a table, from its plain data."""

from __future__ import annotations

from typing import Any

from lightning_amer.inputs.values import parse_number

MOST_ITEMS = 12  # of a list; result.json has them all
MONEY = "currency units"

_PAYOFFS = {
    "Put": "a put struck at {strike}",
    "Call": "a call struck at {strike}",
    "Forward": "a purchase at a fixed price of {strike}",
    "MaxCall": "a call on the highest spot, struck at {strike}",
    "MinPut": "a put on the lowest spot, struck at {strike}",
    "BasketPut": "a put on a basket, struck at {strike}",
    "BasketCall": "a call on a basket, struck at {strike}",
    "ProductPut": "a put on the product of the spots, struck at {strike}",
    "GeometricPut": "a put on the geometric mean of the spots, struck at {strike}",
    "AsianPut": "a put on the average of the fixings, struck at {strike}",
    "AsianCall": "a call on the average of the fixings, struck at {strike}",
    "KnockOut": "{payoff}, which a barrier knocks out",
    "KnockIn": "{payoff}, which a barrier must knock in",
    "WorstOfNote": "a note on the worst performance, with a notional of {notional} and coupons of {coupon}",
    "Swaption": "a {side} swaption struck at {strike}, on a notional of {notional}, into a swap that ends at {end}",
}
_PROCESSES = {
    "BlackScholes": "the Black-Scholes model",
    "Heston": "Heston's stochastic volatility",
    "Merton": "Merton's jump diffusion",
    "LocalVolatility": "local volatility",
    "HullWhite": "the Hull-White model of interest rates",
    "LiborMarket": "a LIBOR market model",
    "MeanReverting": "a spot that reverts to its forward curve",
}
_UNITS = {
    "% a year": "rate dividend_yield volatility shift loadings vol_of_vol",
    "%": "coupon_barrier knock_in autocall jump_volatility fraction",
    MONEY: "spot strike lower upper rebate coupon notional initial forward past_average amount",
    "years": "maturity opens start end refraction max_step time times",
    "a year": "mean_reversion jump_intensity frequency variance long_run_variance",
}
_UNIT_OF = {key: unit for unit, keys in _UNITS.items() for key in keys.split()}
_OTHER_UNITS = {("Swaption", "strike"): "% a year", ("WorstOfNote", "strike"): "%"}
_SCHEDULES = ("dates", "observations", "coupon_dates")
_AXES = {"strikes": MONEY, "spots": MONEY, "discount_factors": "", "times": "years", "time": "years"}
_UNSAID = {"by": "holder", "rights": 1}  # as is anything that is empty, false or zero, unless it is one of _ALWAYS
_ALWAYS = ("rate", "volatility", "strike", "maturity", "coupon", "variance")


def class_name(part: dict[str, Any]) -> str:
    """Return the name of a stored process's or payoff's class."""
    return str(part["class_path"]).rpartition(".")[2]


def _is_ours(part: dict[str, Any]) -> bool:
    return str(part["class_path"]).startswith("lightning_amer.")


def _unit(part: dict[str, Any] | None, key: str) -> str:
    """Return the unit of an argument of a class, or of the exercise. That of a user's class is not known."""
    if part is not None and not _is_ours(part):
        return ""
    return _OTHER_UNITS.get((class_name(part) if part else "", key), _UNIT_OF.get(key, ""))


def _text(value: Any, unit: str) -> str:
    """Return a value, with its unit if that is a percentage or years. Money is too often repeated to be named."""
    if isinstance(value, dict):
        parts = (
            f"{key.replace('_', ' ')} {_text(x, _AXES.get(key, _UNIT_OF.get(key, unit)))}" for key, x in value.items()
        )
        return "; ".join(parts)
    if isinstance(value, list):
        if value and isinstance(value[0], list) and len(value) * len(value[0]) > 3 * MOST_ITEMS:
            return f"a table of {len(value):,} by {len(value[0]):,}"
        shown = [f"({_text(x, unit)})" if isinstance(x, list | dict) else _text(x, unit) for x in value[:MOST_ITEMS]]
        joint = "; " if any("," in text and text[0] != "(" for text in shown) else ", "  # 4,200; 5,100
        return joint.join(shown) + (f"{joint}and {len(value) - MOST_ITEMS:,} more" if value[MOST_ITEMS:] else "")
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    number = parse_number(value) if isinstance(value, str) and unit else value
    if not isinstance(number, int | float):
        return str(value)[:200]
    if unit.startswith("%"):
        return f"{100 * number:.6g}%"
    return f"{number:.4g} y" if unit == "years" else f"{number:,.{10 if abs(number) > 1 else 7}g}"


def _payoff_in_words(payoff: dict[str, Any]) -> str:
    if not _is_ours(payoff) or class_name(payoff) not in _PAYOFFS:
        return f"the payoff {class_name(payoff)}"
    terms = {
        key: _payoff_in_words(value) if key == "payoff" else _text(value, _unit(payoff, key))
        for key, value in payoff["init_args"].items()
    }
    return _PAYOFFS[class_name(payoff)].format(**terms)


def in_words(contract: dict[str, Any], assets: str, dates: int) -> str:
    """Return a few sentences on what is paid on these ``assets``, who decides on so many ``dates``, and the model."""
    process, exercise = contract["process"], contract["exercise"]
    model = _PROCESSES.get(class_name(process)) if _is_ours(process) else None
    who, rights = exercise.get("by", "holder"), exercise.get("rights", 1)
    verb = "call it" if who == "issuer" else "exercise it"
    last = _text(exercise["maturity"], "years")
    if rights > 1:
        least = f", and must on at least {exercise['min_rights']:,}" if exercise.get("min_rights") else ""
        decision = f"The {who} may {verb} on up to {rights:,} of {dates:,} dates{least}. The last is at {last}."
    elif dates > 1:
        decision = f"The {who} may {verb} on any one of {dates:,} dates, the last of which is maturity, at {last}."
    else:
        decision = f"It cannot be exercised or called before maturity, at {last}."
    if exercise.get("american"):
        decision += " The result also bounds its value if exercise is allowed at any time."
    underlying = f" It is on {assets}." if assets else ""
    model = model or f"the process {class_name(process)}"
    return f"The contract is {_payoff_in_words(contract['payoff'])}.{underlying} {decision} It is valued under {model}."


def as_rows(contract: dict[str, Any]) -> dict[str, list[list[str]]]:
    """Return the name, the value and the unit of each term that is set, by section."""
    exercise = contract["exercise"]
    return {
        f"Payoff: {class_name(contract['payoff'])}": _rows(contract["payoff"], contract["payoff"].get("init_args", {})),
        "Exercise": _rows(None, {key: value for key, value in exercise.items() if _UNSAID.get(key) != value}),
        f"Market: {class_name(contract['process'])}": _rows(
            contract["process"], contract["process"].get("init_args", {})
        ),
    }


def _rows(part: dict[str, Any] | None, arguments: dict[str, Any]) -> list[list[str]]:
    rows = []
    for key, value in arguments.items():
        name, unit, is_ours = key.replace("_", " "), _unit(part, key), part is None or _is_ours(part)
        if isinstance(value, dict) and "class_path" in value:
            rows += [[name, class_name(value), ""], *_rows(value, value.get("init_args", {}))]
        elif is_ours and key in _SCHEDULES and value is not None:
            rows.append([name, _text(value, "years") if isinstance(value, list) else f"{value}, evenly spaced", ""])
        elif value or (value is not None and (key in _ALWAYS or not is_ours)):
            rows.append([name, _text(value, unit), "" if unit in ("%", "years") else unit.removeprefix("% ")])
    return rows
