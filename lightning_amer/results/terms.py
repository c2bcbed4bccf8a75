"""A contract in words, from what its classes declare."""

from __future__ import annotations

from typing import Any

from lightning_amer.inputs.declarations import AXES, Argument, Described, Unit
from lightning_amer.inputs.values import parse_number
from lightning_amer.inputs.written import is_percentage
from lightning_amer.problem.problem import Problem
from lightning_amer.results.number_texts import when_text

MOST_ITEMS = 12  # of a list in a line of text; result.json has them all
MONEY = "currency units"
PERCENTAGES = (Unit.RATE, Unit.YIELD, Unit.VOLATILITY, Unit.FRACTION)
YEARS = (Unit.TIME, Unit.SCHEDULE, Unit.YEARS)


def value_text(value: Any, argument: Argument) -> str:
    """Return a value, with its unit if that is a percentage or years. Money is too often repeated to be named."""
    if argument.unit is Unit.STATEMENTS:
        return "\n".join(map(str, value)) if isinstance(value, list) else str(value).strip()
    if argument.unit is Unit.CALENDAR and isinstance(value, dict) and value.get("first"):
        return value_text(value["name"], argument)
    if argument.unit is Unit.HISTORY and isinstance(value, dict) and "dates" in value:
        return f"{len(value['dates']):,} days, from {value['dates'][0]} to {value['dates'][-1]}"
    if isinstance(value, dict):
        keys = argument.keys or AXES
        texts = (f"{key.replace('_', ' ')} {value_text(x, keys.get(key, argument))}" for key, x in value.items())
        return "; ".join(texts)
    if isinstance(value, list):
        items = [(x, value_text(x, argument)) for x in value[:MOST_ITEMS]]
        shown = [f"({text})" if isinstance(x, list | dict) else text for x, text in items]
        joint = "; " if any("," in text and text[0] != "(" for text in shown) else ", "  # 4,200; 5,100
        return joint.join(shown) + (f"{joint}and {len(value) - MOST_ITEMS:,} more" if value[MOST_ITEMS:] else "")
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    number = parse_number(value) if isinstance(value, str) and argument.unit else value
    if not isinstance(number, int | float):
        return str(value)[:200]
    if argument.unit in PERCENTAGES or (argument.takes_percentage and is_percentage(value)):
        return f"{100 * number:.6g}%"
    return f"{number:.4g} y" if argument.unit in YEARS else f"{number:,.{10 if abs(number) > 1 else 7}g}"


def argument_of(part: Described, name: str) -> Argument:
    """Return what a class declares of one argument, which may be nothing."""
    return (part.arguments or {}).get(name, Argument())


def in_words(problem: Problem) -> str:
    """Return a few sentences on what is paid, on which assets, who decides and when, and the model."""
    description = problem.description()
    paid, model = _phrase(description.product, "payoff"), _phrase(description.model, "process")
    sentences = [f"The contract is {paid}.", _assets(problem), _decision(problem, description.decisions.values)]
    if problem.grid.is_american:
        sentences.append("The result also bounds its value if exercise is allowed at any time.")
    sentences.append(f"It is valued under {model}.")
    if problem.driver:
        sentences.append("The model has a driver, such as a higher rate for borrowing, so the price is the seller's.")
    return " ".join(filter(None, sentences))


def _phrase(part: Described, noun: str) -> str:
    """Return the words that a class declares, with its values filled in; or else its name."""
    texts = {
        name: _phrase(value, noun) if isinstance(value, Described) else _briefly(value, argument_of(part, name))
        for name, value in part.values.items()
    }
    return part.words.format(**texts) if part.words else f"the {noun} {part.name}"


def _briefly(value: Any, argument: Argument) -> str:
    """Return an argument for a sentence, in which a long list stands as its two ends."""
    if isinstance(value, list) and len(value) > 3:
        return f"{value_text(value[0], argument)} at first and {value_text(value[-1], argument)} at last"
    return value_text(value, argument)


def _assets(problem: Problem) -> str:
    names = problem.columns.asset_names
    if names and problem.assets <= MOST_ITEMS:
        return f"It is on {', '.join(names[:-1])}{' and ' * (len(names) > 1)}{names[-1]}."
    return f"It is on {problem.assets:,} assets." if problem.assets > 1 else ""


def _decision(problem: Problem, exercise: dict[str, Any]) -> str:
    dates, today = problem.grid.dates, problem.grid.today
    may, last = (
        "The holder may exercise it" if problem.side > 0 else "The issuer may call it",
        when_text(dates[-1], today),
    )
    if problem.timetable.is_redeemed and not problem.steps:
        return "It cannot be ended early."
    if switching := problem.timetable.switching:
        count = len(switching.actions)
        return f"The holder takes one of {count:,} action(s) on each of {len(dates):,} dates. The last is {last}."
    if problem.rewards.action_names[2:] == ["call"] and dates[1:]:
        return (
            f"The holder or the issuer may end it, as its terms allow, on {len(dates) - 1:,} date(s). The holder has "
            f"the last word. Otherwise it matures {last}."
        )
    if problem.timetable.is_redeemed:
        may = f"The {exercise['by']} may end it"
    if (rights := int(exercise["rights"])) > 1:
        least = f", and must on at least {exercise['min_rights']:,}" if exercise["min_rights"] else ""
        return f"{may} on up to {rights:,} of {len(dates):,} dates{least}. The last is {last}."
    if len(dates) == 1:
        return f"It cannot be exercised or called before it matures {last}."
    if not problem.ends_in_redemption:
        return f"{may} on any one of {len(dates):,} dates, the last of which is {last}."
    first = when_text(dates[0], today)
    when = f"on any one of {len(dates) - 1:,} dates, the first of which is {first}" if dates[2:] else first
    return f"{may} {when}. Otherwise it matures {last}."
