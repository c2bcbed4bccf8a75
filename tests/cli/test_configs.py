"""Configs as people save them, and the slips that they make."""

import codecs
import json

import pytest
import torch
import yaml
from helpers import FIXTURES, PUT_YAML, TINY, call

from lightning_amer.configuration.config import read_config

CLEAN = "# prix à terme \N{EN DASH} café\n" + PUT_YAML


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("0.06", "6%").replace("0.2", "'20 %'").replace("1.0", "12/12").replace("36", "3.6e1").encode(),
        CLEAN.replace("{spot: 36,", "{<<: {spot: 36, rate: 1},").encode(),
    ],
    ids=["BOM", "UTF-16", "UTF-16 BE", "UTF-16 unmarked", "Windows-1252", "CRLF", "numbers", "merge"],
)
def test_a_config_reads_the_same_however_it_was_saved(saved, folder):
    (folder / "saved.yaml").write_bytes(saved)
    assert read_config("saved.yaml") == yaml.safe_load(PUT_YAML.replace("class_path: ", "class_path: lightning_amer."))


def printed(capsys, *args):
    with pytest.raises(SystemExit) as stop:
        call("fit", *args, "--print_config")
    assert not stop.value.code
    return capsys.readouterr().out


@pytest.mark.parametrize("count", ["1e6", "1_000_000", "1.0E+06", "1000000.0"])
def test_counts_rates_and_times_in_files_and_flags(count, folder, capsys):
    (folder / "more.yaml").write_text(
        f"model.valuation.paths: {count}\nexercise: {{dates: [1/12, 1]}}\npayoff.strike: 040"
    )
    flags = ["--process.rate", "5%", "--model.valuation.gap_paths", count, "--trainer.default_root_dir", "1/12"]
    config = yaml.safe_load(printed(capsys, "--config", "put.yaml", "--config", "more.yaml", *flags))
    valuation = config["model"]["init_args"]["valuation"]
    assert (valuation["paths"], valuation["gap_paths"]) == (10**6, 10**6)
    assert config["exercise"]["dates"] == [1 / 12, 1]
    assert config["process"]["init_args"]["rate"] == 0.05
    assert config["payoff"]["init_args"]["strike"] == 40  # and not octal
    assert config["trainer"]["default_root_dir"] == "1/12"


def assert_refused(capsys, folder, args, *fragments):
    assert call(*args) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("error: ")
    assert err.count("\n") <= 2 and len(err) < 500
    for fragment in fragments:
        assert fragment in err
    assert not list(folder.rglob("version_*"))


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)
SLIPS = {
    "repeated key": ("strike: 40", "strike: 40, strike: 44", "payoff.strike", "twice"),
    "repeated section": ("exercise:", "payoff: {}\nexercise:", "payoff", "twice"),
    "misspelt key": ("volatility", "volatilty", "process.volatilty", "did you mean volatility?"),
    "misspelt section": ("exercise", "excercise", "excercise", "did you mean exercise?"),
    "misspelt class": ("BlackScholes", "BlackSholes", "process.class_path", "did you mean BlackScholes?"),
    "blank class": ("BlackScholes", "null", "process.class_path", "a Process class here; add it."),
    "empty class": ("BlackScholes", '""', "process.class_path", "a Process class here; add it."),
    "misspelt setting": (
        "exercise:",
        "model: {init_args: {network: {ridge: 1}}}\nexercise:",
        "model.network.ridge",
        "ridges?",
    ),
    "missing module": ("Put", "nowhere.Put", "payoff.class_path", "cannot import"),
    "missing key": ("rate: 0.06, ", "", "process.rate", "add it"),
    "missing section": ("exercise: {maturity: 1.0, dates: 4}", "", "exercise", "missing"),
    "unlike lists": (
        "36, rate: 0.06, volatility: 0.2",
        "[1, 2], rate: 0, volatility: [0.1, 0.2, 0.3]",
        "process.volatility",
        "one per asset",
    ),
    "dates out of order": ("dates: 4", "dates: [0.5, 0.25]", "exercise.dates", "in order"),
    "date past maturity": ("dates: 4", "dates: [0.5, 2]", "exercise.dates", "past maturity"),
    "fractional count": ("dates: 4", "dates: 4.5", "exercise.dates", "whole number"),
    "indefinite": (
        "0.2}",
        "0.2, correlation: [[1, .9, -.9], [.9, 1, .9], [-.9, .9, 1]]}",
        "process.correlation",
        "correct",
    ),
    "one-asset payoff": ("spot: 36", "spot: 36, assets: 2", "payoff", "BasketPut"),
    "percentage": ("0.2}", "20}", "process.volatility", "20%"),
    "not a number": ("0.06", ".nan", "process.rate", "number"),
    "decimal comma": ("0.06", "0,06", "process.rate", "decimal point"),
    "half precision": ("exercise:", "trainer: {precision: 16-mixed}\nexercise:", "trainer.precision", "32-true"),
    "no such device": ("exercise:", "trainer: {accelerator: abacus}\nexercise:", "trainer", "abacus"),
    "negative seed": ("exercise:", "seed_everything: -1\nexercise:", "seed_everything", "at least 0"),
    "tab": ("  class_path: Put", "\tclass_path: Put", "line 5", "tabs"),
    "python tag": ("40", "!!python/name:os.getcwd ''", "payoff.strike", "remove it"),
    "empty": (PUT_YAML, "", "config", "process, payoff and exercise"),
    "too many assets": ("spot: 36", "spot: 36, assets: 1e9", "process.assets", "5,000"),
    "too many dates": ("dates: 4", "dates: 1e9", "exercise.dates", "20,000"),
    "too deep": ("40", "[" * 100 + "]" * 100, "limit of 32"),
    "alias bomb": ("exercise:", f"{BOMB}exercise:", "aliases"),
    "alias loop": ("40", "&a [*a]", "alias"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_gets_status_2_and_a_line_that_names_it(slip, folder, capsys):
    old, new, *fragments = SLIPS[slip]
    (folder / "slip.yaml").write_text(PUT_YAML.replace(old, new))
    assert_refused(capsys, folder, ["fit", "--config", "slip.yaml"], *fragments)


@pytest.mark.parametrize(
    ("args", "fragment"),
    [
        (["fit", "--config", "absent.yaml"], "cannot read absent.yaml"),
        (["fit"], "process: this section is missing"),
        (["fit", "put.yaml"], "after --config"),
        (["price"], "command"),
        (["test"], "--ckpt_path"),
        (["test", "--ckpt_path", "absent.ckpt"], "cannot read absent.ckpt"),
        (["fit", "--config", "put.yaml", "--payoff.strik", "44"], "did you mean strike?"),
        (["fit", "--config", "put.yaml", "--model.tolerance", "tight"], "model.tolerance"),
        (
            ["fit", "--config", "put.yaml", "--trainer.max_epochs", "many"],
            "trainer.max_epochs: expected a whole number",
        ),
        (
            ["fit", "--config", "put.yaml", "--trainer.default_root_dir", "put.yaml/logs"],
            "default_root_dir: cannot write",
        ),
    ],
)
def test_a_slip_on_the_command_line(args, fragment, folder, capsys):
    assert_refused(capsys, folder, args, fragment)


def test_a_huge_file_is_refused_unread(folder, capsys):
    with (folder / "huge.yaml").open("wb") as file:
        file.truncate(2**32)
    assert_refused(capsys, folder, ["fit", "--config", "huge.yaml"], "limit of 32 MB")


@pytest.mark.parametrize(
    "command", [["test"], ["fit", "--config=put.yaml", *TINY], ["predict", "--input=x.csv"]], ids=lambda c: c[0]
)
@pytest.mark.parametrize("fault", ["truncated", "damaged", "newer", "not a lightning_amer"])
def test_a_bad_checkpoint(command, fault, folder, capsys):
    good = FIXTURES / "format_1" / "put.ckpt"
    data, stored = good.read_bytes(), torch.load(good, weights_only=True)
    if fault == "newer":
        stored["lightning_amer"]["format_version"] = 2
    torch.save(stored if fault == "newer" else {"state_dict": {}}, "bad.ckpt")
    if fault == "truncated":
        (folder / "bad.ckpt").write_bytes(data[: len(data) // 2])
    if fault == "damaged":
        weights = stored["state_dict"]["pair.phi.layers.0"].numpy().tobytes()
        (folder / "bad.ckpt").write_bytes(data.replace(weights, weights[::-1]))
    assert_refused(capsys, folder, [*command, "--ckpt_path", "bad.ckpt"], "ckpt_path", fault)


def test_long_lists_are_read_whole(folder, capsys):
    """A parser that checks each item against a copy of the whole list never finishes this."""
    config = yaml.safe_load(PUT_YAML)
    matrix = [[round(0.8 ** abs(i - j), 3) for j in range(120)] for i in range(120)]
    config["process"]["init_args"]["correlation"], config["exercise"]["dates"] = matrix, [i / 8192 for i in range(8192)]
    (folder / "long.json").write_text(json.dumps(config))
    parsed = yaml.load(printed(capsys, "--config", "long.json"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    assert parsed["process"]["init_args"]["correlation"] == matrix
    assert parsed["exercise"]["dates"] == config["exercise"]["dates"]
