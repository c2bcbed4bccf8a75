"""Reading a file of each kind, as its user would have it read."""

import re
from pathlib import Path

import yaml
from helpers import UNNAMED

import lightning_amer as la
from lightning_amer.configuration import building
from lightning_amer.configuration.config import Arguments
from lightning_amer.inputs import specs
from lightning_amer.market.market_files import read_hazard
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.book.scenario_file import read_scenarios
from lightning_amer.portfolio.book.trades import read_book
from lightning_amer.problem.problem import Problem

FILE = "data.csv"
TODAY = "exercise: {valuation_date: 2027-01-04, dates: [2027-03-15]}"
SHARE = "process: {class_path: BlackScholes, names: [SPX], spot: 100, rate: 3%, volatility: 20%}"
PUT = "payoff: {class_path: Put, strike: 100}"
CONFIGS = {
    "rate": f"{SHARE.replace('3%', 'GIVEN')}\n{PUT}\n{TODAY}",
    "term": f"{SHARE.replace('20%', 'GIVEN')}\n{PUT}\n{TODAY}",
    "surface": f"{SHARE.replace('BlackScholes', 'LocalVolatility').replace('20%', 'GIVEN')}\n{PUT}\n{TODAY}",
    "forward": "process: {class_path: MeanReverting, forward: GIVEN, rate: 0, mean_reversion: 8, volatility: 0}\n"
    f"payoff: {{class_path: Call, strike: 30}}\n{TODAY}",
    "grid": "process: {class_path: HullWhite, rate: 3%, mean_reversion: 0.03, volatility: GIVEN}\n"
    "payoff: {class_path: Swaption, side: Payer, strike: 3%, start: 1, end: 3, frequency: 1}\nexercise: {dates: [1]}",
    "closes": f"{SHARE}\npayoff: {{class_path: WorstOfNote, coupon: 2, start: 2026-09-15, closes: GIVEN,\n"
    "  coupon_dates: [2026-12-15, 2027-12-15]}\nexercise: {valuation_date: 2027-01-04}",
    "correlation": "process: {class_path: BlackScholes, names: [A, B, C], spot: 100, rate: 0, volatility: 20%,\n"
    f"  correlation: GIVEN}}\npayoff: {{class_path: MinPut, strike: 100}}\n{TODAY}",
}
ARGUMENTS = {"term": "volatility", "surface": "volatility", "grid": "volatility"}
IN_BP, ZERO_RATES = {"unit": "bp"}, {"quotes": "zero_rates", "unit": "percent"}


def settings_of(text):
    Path("config.yaml").write_text(text, "utf-8")
    return Arguments(["--config=config.yaml"]).settings


def read(kind, text, keys=None, whole=True):
    """Return what is made of a file, and the warnings. Unless it is ``whole``, no model is fitted to it."""
    Path(FILE).write_text(text, "utf-8")
    if kind in ("trades", "scenarios"):
        return read_beside_a_book(kind, keys or {})
    given = {"file": FILE, **(keys or {})}
    if kind == "hazard":
        curve, (account,) = read_hazard(given, "exposure.hazard", None)
        return specs.plain(curve), list(account.warnings)
    parts = building.contract(settings_of(CONFIGS[kind].replace("GIVEN", str(given))))
    section = "payoff" if kind == "closes" else "process"
    if whole or kind in ("closes", "correlation"):
        problem = Problem(**parts)
        return problem.spec()[section]["init_args"][ARGUMENTS.get(kind, kind)], problem.warnings
    (account,) = specs.accounts(parts[section])
    return specs.plain(parts[section])["init_args"][ARGUMENTS.get(kind, kind)], list(account.warnings)


def read_beside_a_book(kind, keys):
    settings = settings_of(f"{SHARE}\n{PUT}\n{TODAY}\n{kind}: {keys}")
    book_settings.complete(settings, [])
    if kind == "scenarios":
        file = read_scenarios(FILE, settings, None)
        warnings = file.check_markets([(None, building.contract(settings)["process"])])
        return {name: sorted(move[:4] for _, move in moves) for name, moves in file.moves.items()}, warnings
    book = read_book(FILE, settings, {}, None)
    held = []
    for number, row in enumerate(book.rows()):
        if isinstance(row, str):
            raise la.InputError("row", row)
        given = [each for key, each in row.terms["payoff"]["init_args"].items() if each or key not in UNNAMED]
        terms = *given, row.terms["exercise"]["dates"]
        held.append((book.positions.name(number), book.positions.quantity(number), *terms))
    return held, [*book.warnings(), *book.row_warnings()]


def messages(kind, text, keys=None):
    try:
        return read(kind, text, keys)[1]
    except la.InputError as error:
        return [str(error)]


def advised_keys(message):
    """Return the settings of the first example in a message."""
    example = re.search(r"\{(file: (\[[^]]*]|[^}])*)}|(trades|scenarios): \{(\w+: (\{.*?}|[^}])*)}", message)
    return yaml.load(f"{{{example[1] or example[4]}}}".replace("PATH", FILE), yaml.BaseLoader)
