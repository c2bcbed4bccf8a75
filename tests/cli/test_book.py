"""``book``, and the other ways in which the command line serves a daily run."""

import csv
import os
import re
import shutil
import signal
import time
from pathlib import Path

import pytest
import yaml
from helpers import FIXTURES, PUT_YAML, TINY, UNNAMED, call, forked, output_of, read_result, run
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.inputs import specs
from lightning_amer.portfolio import similar_contracts
from lightning_amer.portfolio.book.settings import trainer_of
from lightning_amer.portfolio.similar_contracts import distance

BOOK = ["book", "--config=put.yaml", "--input=trades.csv", "--output=prices.csv"]
CHEAP = [*TINY, "--model.valuation.greeks=false"]
MODULE = """\
import lightning_amer as la
open("imported", "w").close()
class Mine(la.Payoff):
    def __init__(self, K=40):
        self.K = K
    def forward(self, spot):
        return (self.K - spot[..., 0]).relu() * (1 / (self.K - 41))
"""


def book(text, *flags, status=0):
    Path("trades.csv").write_text(text, "utf-8")
    assert call(*BOOK, *flags) == status
    return rows_of("prices.csv")


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def result_of(row):
    return la.Result.load(Path(row["checkpoint"]).with_suffix(".json"))


def test_a_chain_holds_the_lattices_values_and_trains_once():
    flags = ["--model.tolerance=0.02", "--model.training.epochs=6", "--model.valuation.confidence=99.99%"]
    rows = book("id,payoff.strike\n007,38\n1e3,40\n=1+1,42\n", *flags, "--model.valuation.max_paths=65536")
    assert [row["id"] for row in rows] == ["007", "1e3", "'=1+1"]
    for row in rows:
        lattice = exact.Lattice(exact.put(float(row["payoff.strike"])), 36, 0.06, 0.2, exact.even_dates(1, 4))
        assert float(row["low"]) <= lattice.value <= float(row["high"]) <= float(row["low"]) + 0.02
        assert abs(float(row["delta"]) - lattice.greeks()["delta"]) < 4 * float(row["delta_stderr"]) < 0.02
    results = [result_of(row) for row in rows]
    assert [result.training.get("warm") for result in results] == [None, True, True]
    assert len({result.seed for result in results}) == 3  # or they would all miss together
    assert la.load(rows[2]["checkpoint"]).predict([[30.0]], 1.0).value == 12


def test_a_bad_row_gets_its_error_and_the_rest_go_on(capsys):
    Path("mine.py").write_text(MODULE)
    text = "Desk report\nName;Payoff;Payoff.Strike;process.rate;price\n"
    bad = {
        "Put;-4;": "payoff.strike: expected at least 0",
        "Put;4O;": "expected a number",
        "Put;40;0.5": "line 5, process.rate: expected a number",
        "Put;40;#N/A": "holds the error #N/A",
        "Putt;40;": "did you mean Put?",
        "mine.Mine;;": "pass --allow mine.Mine",
        "{class_path: KnockOut, payoff: mine.Mine, lower: 30};;": "pass --allow mine.Mine",
        "Put;40;;1;2": "6 cells under 5 headings",
        "MaxCall;[1,5];": "write decimal points",
    }
    text += "".join(f"x;{row}\n" for row in bad) + "Müller, a; CALL ;37,5;4,5%;12\n"
    *failed, good = book(text, *CHEAP, status=1)
    for row, words in zip(failed, bad.values(), strict=True):
        assert words in row["error"] and not row["price"]
    assert (good["Name"], good["input_price"], good["error"]) == ("Müller, a", "12", "")
    contract = result_of(good).contract
    assert contract["payoff"] == {"class_path": "lightning_amer.Call", "init_args": {"strike": 37.5} | UNNAMED}
    assert contract["process"]["init_args"]["rate"] == 0.045
    assert "1 of 10 rows priced" in capsys.readouterr().out and not os.path.exists("imported")


def test_an_allowed_class_is_used_and_is_priced_again_when_its_code_changes(folder):
    Path("trades.csv").write_text("payoff,payoff.K\nmine.Mine,42\nmine.Mine,41\n")
    prices = []
    for code in (MODULE, MODULE.replace("(1 /", "(20 /")):
        Path("mine.py").write_text(code)
        output_of(forked(call, *BOOK, *CHEAP, "--allow=mine.Mine", cwd=folder), folder, status=1)
        good, bad = rows_of("prices.csv")
        prices.append(float(good["price"]))
        assert "ZeroDivisionError" in bad["error"] or "division by zero" in bad["error"]
    assert prices[1] > 10 * prices[0]


def test_a_step_class_that_a_cell_names_is_not_imported_either():
    Path("mine.py").write_text(MODULE)
    (row,) = book("model,model.step_class\nMethodI,mine.Step\n", *CHEAP, status=1)
    assert "pass --allow mine.Step" in row["error"] and not os.path.exists("imported")


def test_a_killed_book_goes_on_and_ends_as_an_unbroken_one(folder):
    text = "payoff.strike\n" + "".join(f"{strike}\n" for strike in (38, 39, 40, 41, 42, 38))
    Path("trades.csv").write_text(text)
    process = forked(call, *BOOK, *CHEAP, cwd=folder)
    while len(done := {path: path.stat().st_mtime_ns for path in folder.glob("prices_models/*.json")}) < 2:
        assert process.is_alive()
        time.sleep(0.005)
    os.kill(process.pid, signal.SIGKILL)
    process.join()
    resumed = book(text, *CHEAP)
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())
    assert call(*BOOK, *CHEAP, "--output=whole.csv") == 0
    assert [row["price"] for row in resumed] == [row["price"] for row in rows_of("whole.csv")]
    assert resumed[0] == resumed[-1] and len(list(folder.glob("prices_models/*.json"))) == 5


def test_tomorrow_each_trade_starts_from_its_own_model(monkeypatch):
    Path("curve.csv").write_text("time,zero_rate\n1,5%\n")
    text = "payoff.strike,process.spot,process.rate\n36,{0},curve.csv\n44,{0},curve.csv\n"
    today = book(text.format(36), *CHEAP)
    starts, build = [], la.MethodII._carried_over
    monkeypatch.setattr(la.MethodII, "_carried_over", lambda self, run: starts.append(run.contract) or build(self, run))
    Path("trades.csv").write_text(text.format(30))
    assert call(*BOOK, *CHEAP, "--output=tomorrow.csv", "--start_from=prices.csv") == 0
    assert starts == [result_of(row).contract for row in today]
    Path("curve.csv").write_text("time,zero_rate\n1,1%\n")  # the same rows, and other numbers
    assert float(book(text.format(36), *CHEAP)[1]["price"]) != float(today[1]["price"])
    named = book(f"start_from,payoff\n{today[0]['checkpoint']},Call\nnone.ckpt,Put\n", *CHEAP, status=1)
    assert "they are for a Put" in named[0]["warnings"] and "cannot read none.ckpt" in named[1]["error"]


def test_rows_may_be_other_products_and_a_column_that_does_nothing_is_named(capsys):
    note = "{class_path: WorstOfNote, coupon: 1, coupon_dates: 2}"
    text = f'payoff,process.assets,exercise.american,exercise.dates,spot\n"{note}",2,,2,5\n,,TRUE,4,5\n'
    note, american = book(text, *TINY, "--trainer.max_epochs=3")
    assert note["delta_2"] and not note["delta"] and not note["american_low"]
    assert float(american["american_low"]) < 4.48667 < float(american["american_high"])
    errors = capsys.readouterr().err
    assert "set no key" not in errors
    book("id,payoff.strike\nTotal,\n", *CHEAP)
    assert "1 row(s) set no key" in capsys.readouterr().err
    assert "name it process.spot" in errors and "does not use trainer.max_epochs" in errors


@pytest.mark.parametrize(
    ("text", "flag", "words"),
    [
        ("strike\n40\n", "--decimal=point", "such as payoff.strike"),
        ("payoff.strike,payoff.init_args.strike\n40,41\n", "--decimal=point", "appears twice"),
        ("payoff.strike\n40\n", "--output=trades.csv", "also read by this command"),
        ("payoff.strike\n40\n", "--output=none/prices.csv", "cannot write"),
        ("payoff.strike\n40\n", "--start_from=none.csv", "no models in none_models"),
        ("payoff.strike\n40\n", "--trainer.devices=x", "trainer: "),
    ],
)
def test_a_fault_of_the_whole_book_stops_it_at_once(text, flag, words, capsys):
    Path("trades.csv").write_text(text)
    assert call(*BOOK, flag) == 2
    assert words in capsys.readouterr().err and Path("trades.csv").read_text() == text


def test_two_ranks_share_the_rows(folder):
    Path("trades.csv").write_text("payoff.strike\n38\n40\n42\n-1\n")
    done = run(*BOOK, *CHEAP, "--trainer.devices=2", cwd=folder)
    assert done.returncode == 1 and done.stdout.count("3 of 4 rows priced") == 1, done.stderr
    assert [bool(row["price"]) for row in rows_of("prices.csv")] == [True, True, True, False]


def test_distance_ranks_numbers_dates_and_lists():
    assert distance({"strike": 40}, {"strike": 41}) < distance({"strike": 40}, {"strike": 30}) < distance("a", "b")
    assert 0 < distance("2027-01-04", "2027-01-05") < distance("2027-01-04", "2027-03-01")
    assert distance([1, 2, 3], [2, 3]) < distance([1, 2, 3], [5, 9])


@pytest.mark.parametrize("start", [["--start_from", "2027"], ["--config=start.yaml", "--model=MethodI"]])
def test_fit_starts_from_a_format_1_checkpoint_and_resumes_without_it(start, folder):
    shutil.copy(FIXTURES / "format_1" / "put.ckpt", "2027")
    Path("start.yaml").write_text("start_from: 2027")
    assert call("fit", "--config=put.yaml", "--process.spot=37", *start, *TINY) == 0
    assert read_result(folder)["training"]["warm"]
    os.remove("2027")
    saved = folder / "lightning_logs" / "version_0"
    assert call("fit", "--config", saved / "config.yaml", "--ckpt_path", saved / "checkpoints" / "last.ckpt") == 0
    assert read_result(folder, 1)["confidence_interval"] == read_result(folder)["confidence_interval"]


def test_a_results_saved_model_is_a_whole_checkpoint(folder):
    contract = la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 4)
    result = la.price(
        *contract, training=la.Training(1), data=la.PathData(64, 2), valuation=la.Valuation(256, 64, report=False)
    )
    result.pricer.save("saved.ckpt")
    for version, command in enumerate(("test", "fit")):
        assert call(command, "--ckpt_path=saved.ckpt") == 0
        assert read_result(folder, version)["price"] == result.price


def test_files_are_found_beside_the_config_and_their_numbers_are_saved(folder):
    (folder / "market").mkdir()
    Path("market/curve.csv").write_text("time,zero_rate\n1,5%\n")
    Path("market/quotes.csv").write_text("expiry,30,36,42\n1,22%,20%,19%\n")
    text = PUT_YAML.replace("BlackScholes", "LocalVolatility").replace(
        "0.06, volatility: 0.2", "curve.csv, volatility: [quotes.csv], max_step: 0.1"
    )
    Path("market/put.yaml").write_text(text)
    assert call("fit", "--config=market/put.yaml", *CHEAP) == 0
    saved = yaml.safe_load(Path("lightning_logs/version_0/config.yaml").read_text())["process"]["init_args"]
    for arguments in (saved, read_result(folder)["contract"]["process"]["init_args"]):
        assert arguments["rate"] == {"times": [1], "zero_rates": [0.05]}
        assert arguments["volatility"] == [{"times": [1], "strikes": [30, 36, 42], "implied": [[0.22, 0.2, 0.19]]}]


def test_a_short_row_is_warned_of_and_a_row_of_totals_is_not_priced(capsys):
    text = "id,payoff.strike,process.rate,rights,dividend_yield,side\nTotal,38,0.05%,,,\nb,40\nc,42,0.08,,,\n"
    first, short, bare, totals = book(text + "Total:,120,,,,\n", *CHEAP)
    assert first["price"] and not first["warnings"] and "process.rate is 0.08, which means 8%" in bare["warnings"]
    assert "only 2 of 6 cells, so the config gives process.rate" in short["warnings"]
    assert not totals["price"] and not totals["error"] and "a row of totals" in totals["warnings"]
    printed = capsys.readouterr()
    assert "3 of 3 rows priced, 2 with warnings" in printed.out and "line 3: The row has only" in printed.err
    assert "name it exercise.rights" in printed.err and "name it process.dividend_yield" in printed.err
    assert "name it payoff.side" not in printed.err


def test_a_flag_reaches_a_rows_own_process_or_the_row_says_that_it_does_not():
    Path("stress.csv").write_text("time,zero_rate\n1,9%\n")
    own = '"{class_path: BlackScholes, spot: 30, rate: 1%, volatility: 0.3}"'
    text = f"process,process.rate\n{own},\n,2%\n"
    whole, cell = book(text, *CHEAP, "--process.rate=stress.csv")
    assert result_of(whole).contract["process"]["init_args"]["rate"] == {"times": [1], "zero_rates": [0.09]}
    assert not whole["warnings"] and "--process.rate has no effect on this row" in cell["warnings"]


@pytest.mark.parametrize(("text", "flag"), [("payoff.strike\n40", "curve.csv"), ("process.rate\ncurve.csv", "0.01")])
def test_the_output_may_not_be_market_data(text, flag, capsys):
    Path("curve.csv").write_text("time,zero_rate\n1,5%\n")
    Path("trades.csv").write_text(text)
    assert call(*BOOK, f"--process.rate={flag}", "--output=./curve.csv") == 2
    assert "also read by this command" in capsys.readouterr().err and "5%" in Path("curve.csv").read_text()


def test_what_is_stored_survives_a_mistyped_path_and_damage_is_noticed(capsys):
    text = "payoff.strike\n38\n40\n"
    first = book(text, *CHEAP)
    assert book(text, *CHEAP, "--process.rate=typo.csv", status=1) == first
    assert "cannot read typo.csv" in rows_of("prices_errors.csv")[0]["error"]
    assert "prices.csv is left as an earlier run wrote it" in capsys.readouterr().err
    model = Path(first[1]["checkpoint"])
    model.write_bytes(model.read_bytes()[:2_000])
    assert call(*BOOK, *CHEAP, "--output=next.csv", "--start_from=prices.csv") == 0
    assert f"{model} is damaged" in capsys.readouterr().err
    assert all(result_of(row).training["warm"] for row in rows_of("next.csv"))
    book(text, *CHEAP)
    assert "1 from an earlier run" in capsys.readouterr().out and la.load(model)


@pytest.mark.parametrize("suffix", ["ckpt", "csv"])
def test_a_failed_write_names_its_file(suffix, monkeypatch, capsys):
    replace = Path.replace

    def full_disk(scratch, target):
        if target.suffix == f".{suffix}":
            raise OSError(28, "No space left on device", str(scratch))
        return replace(scratch, target)

    Path("trades.csv").write_text("payoff.strike\n40\n")
    monkeypatch.setattr(Path, "replace", full_disk)
    assert call(*BOOK, *CHEAP) == 1
    assert re.search(rf"error: cannot write prices(_models/\w+)?\.{suffix}: No space left", capsys.readouterr().err)


def test_assets_whose_columns_would_collide_are_told_apart():
    (row,) = book("payoff\nMinPut\n", *TINY, "--process.spot=[36, 50]", "--process.names=[A, A_stderr]")
    delta = result_of(row).greeks["delta"]
    found = [float(row[name]) for name in ("delta_A", "delta_[A_stderr]", "delta_A_stderr")]
    assert found == pytest.approx([*delta.value, delta.stderr[0]], rel=0.01)


def test_the_search_for_a_model_compares_few_contracts_and_finds_the_nearest(monkeypatch):
    def put(strike, maturity, spot):
        parts = la.BlackScholes(spot, 0.03, 0.2), la.Put(strike)
        process, payoff = map(specs.plain, parts)
        return {"process": process, "payoff": payoff, "exercise": {"maturity": maturity, "dates": 4}}

    stored, compared = similar_contracts.SimilarContracts(), []
    for strike in range(50, 100):
        for maturity in range(1, 11):
            stored.add(Path(f"{strike}_{maturity}"), put(strike, maturity, 100))
    monkeypatch.setattr(similar_contracts, "distance", lambda *pair: compared.append(pair) or distance(*pair))
    assert stored.nearest(put(77, 3, 120)) == Path("77_3") and stored.nearest(put(77.2, 3, 100)) == Path("77_3")
    assert sum("payoff" in one for one, _ in compared if isinstance(one, dict)) < 2 * 65


def test_a_rank_that_is_done_waits_for_days():
    assert trainer_of({"accelerator": "cpu", "devices": 2}).strategy._timeout.days >= 7
