"""Every built-in product, with random terms, through a book, scenarios and exposure on two ranks."""

import csv
import datetime
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FIXTURES, PUT_YAML, TINY, call, command, forked, free_port, on_two_ranks

import lightning_amer as la
from lightning_amer.portfolio.book import settings as book_settings
from lightning_amer.portfolio.options import Options

TODAY = datetime.date(2027, 1, 4)
MARKETS = """\
markets:
  share: {class_path: BlackScholes, spot: 100, rate: 3%, volatility: 25%}
  pair: {class_path: BlackScholes, spot: [100, 100], rate: 3%, volatility: 25%, correlation: 0.3}
  rates: {class_path: HullWhite, rate: 3%, mean_reversion: 0.05, volatility: 1%}
  gas: {class_path: MeanReverting, forward: 30, rate: 3%, mean_reversion: 4, volatility: 60%}
exercise: {valuation_date: 2027-01-04}
"""
LEAST = ["--model.training.epochs=1", "--data.batches=1", "--data.batch_size=32", "--data.validation_paths=16"]
LEAST += ["--model.valuation.paths=256", "--model.valuation.gap_paths=64", "--model.valuation.greeks=false"]
LEAST += ["--model.valuation.report=false", "--model.training.rounds=1"]


def table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def random_products(rng):
    """Return the market, the payoff's arguments and the exercise terms of each product, by its class."""

    def day(first, last):
        return str(TODAY + datetime.timedelta(int(rng.integers(first, last))))

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def level(usual):
        return round(usual * rng.uniform(0.9, 1.1), 4)

    def dates():
        return {"maturity": day(200, 500), "dates": one_of(1, 2, 3), "at_start": one_of(False, True)}

    def bond():
        calls = one_of(
            {"date": day(30, 380), "price": 100},
            {"start": day(-30, 300), "end": day(310, 380), "price": 101, "tenor": "3M"},
        )
        puts = one_of([], [{"date": day(30, 380), "price": 99}])
        terms = {"coupon": level(0.04), "start": day(-300, 0), "end": day(400, 700), "frequency": one_of(1, 2)}
        return terms | {"calls": [calls], "puts": puts}

    def swap():
        terms = {"strike": level(0.03), "start": day(30, 300), "end": day(700, 1000), "frequency": 1, "notional": 1e4}
        terms |= {"side": one_of("payer", "receiver"), "calendar": "TARGET", "float_frequency": one_of(1, 2)}
        terms |= {"notice_days": one_of(0, 5), "payment_lag": one_of(0, 2), "fee": one_of(0, 5)}
        return terms | {"floating_rate": one_of("term", "overnight")}

    put, volumes = {"class_path": "Put", "strike": level(100)}, {"maturity": day(100, 300), "dates": 3}
    note = {
        "coupon": 2,
        "coupon_dates": 2,
        "knock_in": 0.7,
        "autocall": one_of(None, 1.05),
        "payment_lag": one_of(0, 5),
    }
    convertible = bond() | {"conversion_ratio": level(1), "hazard": one_of(0, 0.02)}
    events = [
        {"dates": [day(1, 40), day(50, 90)], "do": "count += spot() > strike"},
        {"dates": [day(100, 150), day(200, 300)], "do": "pay(count)", "payment_lag": one_of(0, 2)},
        {"dates": [day(160, 190)], one_of("holder_may", "issuer_may"): 1},
    ]
    floater = {"index": "EURIBOR6M", "start": "2027-02-15", "end": "2028-08-15", "frequency": 2, "margin": 0.004}
    floater |= {"cap": 0.04, "calls": [{"date": "2028-02-15", "price": 100}], "notice_days": 10}
    return {
        "TermSheet": ("share", {"events": events, "terms": {"strike": level(100)}, "state": {"count": 0}}, {}),
        **{name: ("share", {"strike": level(100)}, dates()) for name in ("Put", "Call", "AsianCall", "AsianPut")},
        "Forward": ("gas", {"strike": level(30)}, volumes | {"rights": 2, "min_rights": one_of(0, 1)}),
        **{
            name: ("pair", {"strike": level(100)}, dates())
            for name in ("BasketCall", "BasketPut", "GeometricPut", "MaxCall", "MinPut")
        },
        "ProductPut": ("pair", {"strike": level(1e4)}, dates()),
        "KnockIn": ("share", {"payoff": put, "lower": level(80), "observations": one_of(3, 60)}, dates()),
        "KnockOut": ("share", {"payoff": put, "upper": level(120), "rebate": one_of(0, 1)}, dates()),
        "WorstOfNote": ("pair", note, {"maturity": day(200, 500), "dates": 2, "by": "issuer"}),
        "CallableBond": ("rates", bond() | {"notice_days": one_of(0, 10), "spread": one_of(0, 0.01)}, {}),
        "FloatingBond": ("rates", floater, {}),
        "Convertible": ("share", convertible, {"maturity": convertible["end"], "dates": 3}),
        "Swap": ("rates", swap() | {"cancellable": one_of(True, True, False)}, {"by": one_of("holder", "issuer")}),
        "Swaption": ("rates", swap() | {"settlement": one_of("physical", "cash")}, {}),
        "Storage": ("gas", {"capacity": 3, "injection": 1, "withdrawal": one_of(1, 2), "final": 0}, volumes),
        "Swing": ("gas", {"strike": level(30), "daily": [0, 2], "total": [one_of(0, 2), 4]}, volumes),
    }


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 9))])
@pytest.mark.usefixtures("small_side_samples")
def test_every_product_goes_through_a_book_scenarios_and_exposure_on_two_ranks(seed, folder):
    rng = np.random.default_rng(seed)
    products = random_products(rng)
    public = {name: getattr(la, name) for name in la.__all__}
    contracts = {name for name, cls in public.items() if isinstance(cls, type) and issubclass(cls, la.Contract)}
    assert set(products) == {name for name in contracts if not name.endswith(("Payoff", "Contract"))}
    keys = ["maturity", "dates", "at_start", "rights", "min_rights", "by"]
    with open("trades.csv", "w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["trade", "netting_set", "market", "quantity", "payoff", *(f"exercise.{key}" for key in keys)])
        for name, (market, terms, exercise) in products.items():
            netting_set = name if name == "Convertible" else market
            payoff = json.dumps({"class_path": name, **terms})
            rows.writerow([name, netting_set, market, rng.choice([-2, 1, 3]), payoff, *map(exercise.get, keys)])
    collateral = "netting_sets: {gas: {collateral: {minimum_transfer: 1}}}\n"
    Path("desk.yaml").write_text(MARKETS + "exposure: {dates: 2, hazard: 2%}\n" + collateral)
    Path("moves.csv").write_text("scenario,shift.rate\nup,1%\n")
    files = ["--config=desk.yaml", "--input=trades.csv", *LEAST]

    on_two_ranks("book", *files, "--output=book.csv", "--scenarios=moves.csv", cwd=folder)
    for rows, key in ((table("book.csv"), "price"), (table("book_report/scenarios.csv"), "change")):
        assert {row["trade"] for row in rows} >= set(products)
        assert all(float(row["low"]) <= float(row[key]) <= float(row["high"]) for row in rows)

    on_two_ranks("exposure", *files, "--output=exposure.csv", cwd=folder)
    profiles = table("exposure.csv")
    assert {row["trade"] for row in profiles} == {"", *products}
    assert all(float(row["cva_low"]) <= float(row["cva_high"]) for row in profiles if not row["trade"])


PUTS = ["--config=put.yaml", "--input=trades.csv", "--output=out.csv", *LEAST]
OWN_PAYOFFS = """\
import pathlib, time, lightning_amer as la

class Broken(la.Put):
    def forward(self, spot):
        if len(spot) == 256:
            raise KeyError("no such fixing")
        return super().forward(spot)

class Slow(la.Put):
    def forward(self, spot):
        if len(spot) > 99:
            pathlib.Path("begun").touch()
            time.sleep(600)
        return super().forward(spot)
"""


def test_a_trade_that_fails_is_named_and_the_other_sets_are_written(folder, capsys):
    Path("own_puts.py").write_text(OWN_PAYOFFS)
    Path("trades.csv").write_text("trade,netting_set,payoff.class_path\nodd,A,own_puts.Broken\nplain,B,Put\n")
    assert call("exposure", *PUTS, "--allow=own_puts.Broken", "--exposure.dates=2") == 1
    *profile, failed = table("out.csv")
    assert {row["netting_set"] for row in profile} == {"B"} and failed["netting_set"] == "A"
    assert all(words in failed["error"] for words in ("netting set A", "trade odd", "no such fixing"))
    assert failed["error"] in capsys.readouterr().err


def test_one_job_on_two_ranks_ends_as_on_one(folder):
    Path("trades.csv").write_text("payoff.strike\n40\n")
    on_two_ranks("book", *PUTS, cwd=folder)
    assert call("book", *PUTS, "--output=alone.csv") == 0
    assert table("out.csv")[0]["price"] == table("alone.csv")[0]["price"]


@pytest.mark.parametrize("strategy", ["ddp_fork", pytest.param("ddp_spawn", marks=pytest.mark.slow)])
def test_exposure_under_a_strategy_that_starts_its_ranks_for_each_part_of_the_work(strategy, folder):
    Path("trades.csv").write_text("payoff.strike\n40\n")
    flags = ["exposure", *PUTS, "--exposure.dates=2", "--exposure.hazard=1%"]
    subprocess.run(command(*flags, "--trainer.devices=2", f"--trainer.strategy={strategy}"), check=True, timeout=600)
    assert call(*flags, "--output=alone.csv") == 0
    assert table("out.csv") == table("alone.csv")


def test_sigterm_ends_a_rank_that_waits_for_another(folder):
    Path("own_puts.py").write_text(OWN_PAYOFFS)
    Path("trades.csv").write_text("payoff.class_path\nPut\nown_puts.Slow\n")
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "NODE_RANK": "0", "WORLD_SIZE": "2"}

    def as_rank(rank):
        os.environ.update(meeting, LOCAL_RANK=str(rank))
        return call("book", *PUTS, "--allow=own_puts.Slow", "--trainer.devices=2")

    ranks = [forked(as_rank, rank, cwd=folder, output=f"rank_{rank}.txt") for rank in (0, 1)]
    while not (os.path.exists("begun") and list(folder.glob("out_models/*.json"))):
        assert all(rank.is_alive() for rank in ranks)
        time.sleep(0.01)
    time.sleep(0.3)  # for the first rank to reach the barrier
    for rank in ranks:
        os.kill(rank.pid, signal.SIGTERM)
        rank.join(60)
        assert rank.exitcode == 128 + signal.SIGTERM


@pytest.mark.parametrize("name", ["book", "exposure"])
def test_a_stray_checkpoint_is_not_loaded_under_slurm(name, monkeypatch):
    Path("trades.csv").write_text("payoff.strike\n40\n")
    shutil.copy(FIXTURES / "format_1" / "basket.ckpt", "hpc_ckpt_1.ckpt")
    for key, value in {"JOB_ID": 7, "JOB_NAME": "book", "NTASKS": 1, "NODEID": 0, "PROCID": 0, "LOCALID": 0}.items():
        monkeypatch.setenv(f"SLURM_{key}", str(value))
    assert call(name, *PUTS, "--exposure.dates=2") == 0


def test_a_book_and_exposure_leave_an_apple_gpu(monkeypatch):
    monkeypatch.setattr("lightning.pytorch.accelerators.MPSAccelerator.is_available", lambda: True)
    monkeypatch.setattr("lightning.pytorch.accelerators.MPSAccelerator.parse_devices", lambda *_: [0])
    monkeypatch.setattr(
        "lightning.pytorch.accelerators.MPSAccelerator.get_parallel_devices", lambda *_: [torch.device("mps")]
    )
    with pytest.warns(UserWarning, match="no double precision"):
        assert book_settings.trainer_of({"accelerator": "mps"}).strategy.root_device.type == "cpu"
    with pytest.warns(UserWarning, match="no double precision"):
        assert Options.read({"device": "mps"})[1].type == "cpu"


def test_american_rows_are_totalled_and_moved_as_american():
    """The lattice gives the American put 4.48667, and 3.25719 at a spot of 38. On four dates it is worth 4.3615."""
    Path("trades.csv").write_text("quantity,exercise.american\n100,true\n")
    Path("moves.csv").write_text("scenario,shift.spot\nup,2\n")
    small = [*TINY, "--model.training.epochs=6", "--data.batches=20", "--model.valuation.greeks=false"]
    assert call("book", *PUTS[:3], "--scenarios=moves.csv", *small) == 0
    (row,), whole, change = table("out.csv"), table("out_report/totals.csv")[0], table("out_report/scenarios.csv")[0]
    assert float(whole["low"]) < 448.667 < float(whole["high"]) < float(whole["low"]) + 80
    assert (row["position_low"], row["position_high"]) == (whole["low"], whole["high"])
    assert float(change["low"]) < 325.719 - 448.667 < float(change["high"]) < float(change["low"]) + 160
    summary = repr(la.Result.load(Path(row["checkpoint"]).with_suffix(".json")))
    assert "under American exercise" in summary.splitlines()[0] and "listed dates alone" in summary


def test_an_american_row_with_no_upper_bound_is_in_no_total():
    Path("put.yaml").write_text(PUT_YAML.replace("Put", "ProductPut").replace("spot: 36", "spot: [6, 6]"))
    Path("trades.csv").write_text("quantity,exercise.american\n100,true\n")
    assert call("book", *PUTS) == 0
    assert "continuous exercise has no interval" in table("out_report/totals.csv")[0]["withheld"]
