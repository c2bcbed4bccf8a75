"""Input that a desk meets every day, from a config to the result and back through the stored files."""

import datetime
import math

import pytest
import yaml
from helpers import PUT_YAML, TINY, assert_holds, bounds_only, call, read_result
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.configuration.config import Arguments
from lightning_amer.problem.problem import Problem

LAST = "lightning_logs/version_0/checkpoints/last.ckpt"
TRAINED = [*TINY, "--data.batches=100", "--model.valuation.paths=8192"]


def fitted(*flags):
    """Return the result, having checked that the stored config and checkpoint give it again."""
    assert call("fit", "--config=put.yaml", *flags) == 0
    assert call("fit", "--config=lightning_logs/version_0/config.yaml", "--ckpt_path", LAST) == 0
    assert call("test", "--ckpt_path", LAST) == 0
    assert read_result(".", 0)["price"] == read_result(".", 1)["price"] == read_result(".", 2)["price"]
    return la.Result.load("lightning_logs/version_0/result.json")


@pytest.mark.parametrize(
    "flags",
    [
        ["--exercise.maturity=0", "--exercise.american=true"],
        ["--exercise.maturity=2027-01-04", "--exercise.valuation_date=2027-01-04", "--model=MethodI"],
    ],
)
def test_expiry_today_is_the_payoff(flags):
    result = fitted(*flags)
    assert (result.price, result.confidence_interval, result.warnings) == (4, (4, 4), [])
    assert result.greeks["delta"].value == [pytest.approx(-1)]
    assert la.load(LAST).predict([30, 50]).value.tolist() == [10, 0]


def test_at_the_strike_on_expiry_there_is_no_gamma():
    greeks = la.price(la.Heston(40, 0.05, 0.04, 0.04, 1, 0.3, -0.5), la.Put(40), la.Exercise(0, 1)).greeks
    assert (greeks["delta"].value, greeks["delta"].stderr) == ([pytest.approx(-0.5)], [pytest.approx(0.5)])
    assert "kink" in greeks["gamma"].reason


def test_a_volatility_of_619_percent():
    flags = ["--process.volatility=619%", "--process.spot=60", "--process.rate=0.1%", "--exercise.maturity=4/365"]
    result = fitted(*flags, "--payoff.strike=50", *TRAINED)
    lattice = exact.Lattice(exact.put(50), 60, 0.001, 6.19, exact.even_dates(4 / 365, 4))
    assert lattice.value == pytest.approx(9.50179, abs=1e-4)
    assert_holds(result, lattice.value, 0.1)
    assert result.greeks["vega"].value == pytest.approx(lattice.greeks()["vega"], abs=3 * result.greeks["vega"].stderr)


def test_large_percentages_in_lists_and_curves(folder):
    process = "{spot: 36, rate: 120%, volatility: [20%, {times: [1], values: [350%]}], dividend_yield: [0, 150%]}"
    config = PUT_YAML.replace("{spot: 36, rate: 0.06, volatility: 0.2}", process).replace("Put", "MinPut")
    (folder / "put.yaml").write_text(config)
    stored = fitted(*TINY, "--exercise.maturity=0.01").contract["process"]["init_args"]
    assert (stored["rate"], stored["volatility"][0], stored["volatility"][1]["values"]) == ("120%", 0.2, ["350%"])


def test_a_variance_of_450_percent_has_its_vega():
    process = la.Heston(100, 0, "450%", "450%", 1, 0, 0)
    result = la.price(
        process, la.Put(100), la.Exercise(0.01, 1), training=la.Training(1), valuation=bounds_only(greeks=True)
    )
    vega = 10 * math.exp(-0.045 / 8) / math.sqrt(2 * math.pi) * -math.expm1(-0.01) / 0.01
    assert result.greeks["vega"].value == pytest.approx(vega, abs=3 * result.greeks["vega"].stderr)


def test_a_users_process_still_gets_a_large_percentage_as_a_number(folder, monkeypatch, capsys):
    source = (
        "import lightning_amer\nclass Own(lightning_amer.Process):\n    def __init__(self, volatility: float): ...\n"
    )
    (folder / "own_process.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(SystemExit):
        call("fit", "--config=put.yaml", "--process=own_process.Own", "--process.volatility=619%", "--print_config")
    assert yaml.safe_load(capsys.readouterr().out)["process"]["init_args"] == {"volatility": 6.19}


def test_dividends_that_have_gone_ex_are_ignored_with_a_warning(capsys):
    dividends = "[{time: 2026-06-01, amount: 9}, {time: 2027-01-04, amount: 9}]"
    result = fitted(f"--process.dividends={dividends}", "--exercise.valuation_date=2027-01-04", *TRAINED)
    assert_holds(result, exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value, 0.05)
    (warning,) = result.warnings
    assert "2 went ex today or earlier" in warning in capsys.readouterr().out


def test_six_hours_to_expiry(folder):
    times = "valuation_date: 2027-01-04 10:00:00, maturity: 2027-01-04T16:00, dates: 1"
    (folder / "put.yaml").write_text(PUT_YAML.replace("maturity: 1.0, dates: 4", times))
    left = 6 / 24 / 365
    truth = exact.european_put(36 * math.exp(0.06 * left), 36, 0.04 * left, math.exp(-0.06 * left))
    assert_holds(fitted("--payoff.strike=36", *TRAINED), truth, 0.02 * truth)
    assert la.load(LAST).years("2027-01-04T15:30") == pytest.approx(left * 5.5 / 6)


@pytest.mark.parametrize(
    ("today", "maturity", "days"),
    [
        ("2027-01-04", "2027-01-04T06:00", 0.25),
        (datetime.datetime(2027, 1, 4, 15, 30), datetime.date(2027, 1, 6), 2),
        (datetime.datetime(2027, 1, 4, 18), "2027-01-05T00:00", 0.25),
        ("2027-01-04T09:00-05:00", "2027-01-04T20:00Z", 0.25),
    ],
)
def test_times_of_day(today, maturity, days):
    problem = Problem(la.BlackScholes(1, 0, 0.2), la.Put(1), la.Exercise(maturity, 1, valuation_date=today))
    assert problem.maturity == Problem.from_spec(problem.spec(), 1).maturity == days / 365


def test_rates_that_look_like_discount_factors_are_priced_as_given_with_a_warning(folder):
    rate = "--process.rate={times: [0.25, 0.5, 1], values: [0.99, 0.978, 0.951]}"
    result = fitted(rate, *TINY[:-1], "--payoff=Call", "--payoff.strike=0", "--exercise.dates=1")
    assert "looks like discount factors" in result.warnings[0]
    assert "looks like discount factors" in (folder / "lightning_logs/version_0/report.html").read_text()
    problem = Problem.from_spec(result.contract, 1)
    assert problem.simulator.discount(0.25) == pytest.approx(math.exp(-0.99 / 4))


def test_a_flag_whose_name_ends_in_version_is_still_read_as_numbers():
    settings = Arguments(["--process.mean_reversion=[8, 0]", "--trainer.logger.version=1/12"]).settings
    assert (settings["process"]["mean_reversion"], settings["trainer"]["logger"]["version"]) == ([8, 0], "1/12")
