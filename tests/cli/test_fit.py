import base64
import json
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
import yaml
from helpers import BY_ASSET, NO_ESTIMATES, PUT_YAML, ROOT, TINY, UNNAMED, call, figures_of, read_result, run
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lightning_amer as la
from lightning_amer.cli.run_folder import claim
from lightning_amer.inputs import files

pytestmark = pytest.mark.usefixtures("small_side_samples")
LAST = "lightning_logs/version_0/checkpoints/last.ckpt"
STRANGLE = """
import lightning_amer

class Strangle(lightning_amer.Payoff):
    def __init__(self, low: float, high: float, note: str = "") -> None:
        self.low, self.high = low, high

    def forward(self, spot):
        return (self.low - spot[..., 0]).relu() + (spot[..., 0] - self.high).relu()
"""


def events(folder):
    return EventAccumulator(str(folder / "lightning_logs" / "version_0")).Reload()


def test_fit_in_a_subprocess_prints_a_summary_and_fills_its_folder(folder):
    done = run("fit", "--config", "put.yaml", *TINY[:-1], BY_ASSET, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("price ")
    assert len(done.stdout.splitlines()) == 15
    assert all(re.match(r"training|valuing|\s*$", line) for line in done.stderr.splitlines()), done.stderr

    result, run_folder = read_result(folder), folder / "lightning_logs" / "version_0"
    assert result["format_version"] == 1
    assert (
        result["confidence_interval"][0]
        < result["lower_bound"]["value"]
        <= result["price"]
        <= result["upper_bound"]["value"]
    )
    assert set(result["greeks"]) == {"delta", "gamma", "vega", "rho", "theta", "vega_by_quote", "dividend"}
    assert la.Result.load(run_folder / "result.json").to_dict() == result
    assert yaml.safe_load((run_folder / "config.yaml").read_text())["payoff"]["init_args"] == {"strike": 40} | UNNAMED
    logged = events(folder)
    for tag in ("train/loss", "val/loss", "val/lower_bound", "val/upper_bound", "val/gap"):
        assert len(logged.Scalars(tag)) == 2
    assert logged.Scalars("result/price")[0].value == pytest.approx(result["price"])
    report = (run_folder / "report.html").read_text()
    images = re.findall(r'src="data:image/png;base64,([^"]+)"', report)
    assert len(images) == len(logged.Tags()["images"]) == 6
    assert all(base64.b64decode(image).startswith(b"\x89PNG") for image in images)
    assert "://" not in report


def test_method_one_is_one_run_with_epochs_per_step(folder):
    assert call("fit", "--config", "put.yaml", "--model", "MethodI", *TINY) == 0
    assert [event.value for event in events(folder).Scalars("step/index")] == [3, 2, 1, 0]
    assert [event.value for event in events(folder).Scalars("step/epochs")][1:] == [2, 2, 2]
    assert [path.name for path in folder.rglob("*.ckpt")] == ["last.ckpt"]


def test_the_saved_config_test_and_a_finished_resume_all_repeat_the_result(folder):
    assert call("fit", "--config", "put.yaml", "--payoff.strike", 44, "--seed_everything", 3, *TINY) == 0
    assert call("fit", "--config", "lightning_logs/version_0/config.yaml") == 0
    assert call("test", "--ckpt_path", LAST) == 0
    assert call("fit", "--ckpt_path", LAST) == 0
    first, *others = (figures_of(read_result(folder, version)) for version in range(4))
    assert (first["seed"], first["contract"]["payoff"]["init_args"]) == (3, {"strike": 44} | UNNAMED)
    assert others == [first] * 3
    assert call("test", "--ckpt_path", LAST, "--seed_everything", 4, "--model.valuation.greeks", "false") == 0
    again = read_result(folder, 4)
    assert again["price"] != first["price"]
    assert again["greeks"] is None


@pytest.mark.parametrize(
    ("change", "field"),
    [
        (["--payoff.strike", 44], "payoff.strike"),
        (["--exercise.dates", 5], "exercise.dates"),
        (["--model", "MethodI"], "model.class_path"),
        (["--model.network.ridges", 1], "model.network.ridges"),
    ],
)
def test_resuming_something_else_is_refused(change, field, capsys, folder):
    call("fit", "--config", "put.yaml", *TINY)
    assert call("fit", "--config", "put.yaml", "--ckpt_path", LAST, *change) == 2
    assert f"error: {field}: the checkpoint was trained with" in capsys.readouterr().err
    assert not (folder / "lightning_logs" / "version_1").exists()


@pytest.mark.parametrize("model", ["MethodI", "MethodII"])
def test_the_command_lines_optimizer_and_scheduler_are_honoured(model, folder):
    flags = ["--optimizer=SGD", "--optimizer.lr=0.001", "--lr_scheduler=ExponentialLR", "--lr_scheduler.gamma=0.5"]
    flags += ["--config", ROOT / "callbacks" / "learning_rate.yaml", "--trainer.log_every_n_steps=3"]
    assert call("fit", "--config=put.yaml", f"--model={model}", *TINY, *flags) == 0
    rates = [event.value for event in events(folder).Scalars("lr-SGD")]
    assert rates[-2:] == pytest.approx([0.001, 0.0005])  # in Method I, the schedule starts again at each step


@pytest.mark.usefixtures("no_baseline")
def test_the_presets_stack(folder):
    shutil.copytree(ROOT / "callbacks", folder / "callbacks")
    presets = [f"--config={path}" for path in sorted((folder / "callbacks").glob("*.yaml"))]
    assert call("fit", "--config=put.yaml", *presets, *TINY, "--model.training.epochs=90", "--data.batches=20") == 0
    gaps = [event.value for event in events(folder).Scalars("val/gap")]
    assert gaps[-1] <= 0.01 < min(gaps[:-1])


VALUED = ("range_accrual", "swap_rate_accrual", "target_forward")  # in test_term_sheet_values.py
CONFIGS = sorted(path for path in (ROOT / "configs").rglob("*.yaml") if path.parent.name != "book")  # see the daily run
CONFIGS = [path for path in CONFIGS if path.stem not in VALUED]
MAY_LOSE = "fbm", "accumulator", "cross_currency_swap", "currency_forward"
SMALLER = {
    "american": ["--exercise.maturity=0.01"],  # or its refit has 500 dates
    "asian": ["--exercise.dates=8", "--payoff.observations=16"],
    "swing": ["--exercise.dates=8", "--exercise.rights=4", "--exercise.min_rights=3"],
    "storage": ["--exercise.dates=4", "--payoff.capacity=52"],
    "take_or_pay": ["--exercise.dates=4", "--payoff.total=[6,9]"],
    "convertible": ["--exercise.dates=5"],
    "fbm": ["--exercise.dates=10"],
    "note": ["--payoff.observations=24"],
    **{
        f"{name}{method}": ["--exercise.dates=3"]
        for name in ("put", "product_put", "heston", "heston_max_call", "max_call", "barrier", "local_volatility")
        for method in ("", "_method_i", "_method_ii")
    },
    "rough_bergomi": ["--process.steps=12"],
    "unequal_rates": ["--model.substeps=2", "--exercise.dates=3"],
}


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
@pytest.mark.usefixtures("small_side_samples")
def test_every_shipped_config_runs(config, folder):
    flags = ["--data.repeats=1", "--model.substeps=1", "--trainer.max_epochs=2"]
    flags += SMALLER.get(config.stem, [])
    flags += ["--data.paths=256"] if config.stem.endswith("_method_i") else []
    flags += ["--model.valuation.report=true"] * (config.stem in ("asian", "basket"))
    flags += [BY_ASSET] * (config.stem == "basket") + NO_ESTIMATES * (config.stem not in ("asian", "basket", "barrier"))
    assert call("fit", "--config", config, *TINY, *flags) == 0
    low, high = read_result(folder)["confidence_interval"]
    assert low < high and (low >= 0 or config.stem in MAY_LOSE)


def test_a_users_class_is_imported_only_when_allowed_and_its_text_stays_text(folder, capsys, monkeypatch):
    (folder / "my_payoffs.py").write_text(STRANGLE)
    monkeypatch.syspath_prepend(folder)  # as python -m does
    payoff = {
        "class_path": "my_payoffs.Strangle",
        "init_args": {"low": 34, "high": 40, "note": "<script>alert(1)</script>"},
    }
    (folder / "strangle.json").write_text(json.dumps({**yaml.safe_load(PUT_YAML), "payoff": payoff}))
    assert call("fit", "--config", "strangle.json", *TINY[:-1]) == 0
    report = (folder / "lightning_logs/version_0/report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script" not in report

    del sys.modules["my_payoffs"]
    assert call("test", "--ckpt_path", LAST) == 2
    assert "--allow my_payoffs.Strangle" in capsys.readouterr().err
    with pytest.raises(la.InputError, match="my_payoffs.Strangle"):
        la.load(LAST)
    assert "my_payoffs" not in sys.modules
    assert la.load(LAST, allow=["my_payoffs.Strangle"]).predict([50], time=1).value == 10
    assert call("test", "--ckpt_path", LAST, "--allow", "my_payoffs.Strangle") == 0
    assert read_result(folder, 1)["price"] == read_result(folder)["price"]


@pytest.mark.parametrize("place", ["hyper_parameters", "model", "step_class", "nested", "dotted"])
def test_no_other_part_of_a_checkpoint_can_import_a_module(place, folder, monkeypatch):
    call("fit", "--config", "put.yaml", "--model", "MethodI", *TINY)
    (folder / "stranger.py").write_text("open('imported', 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(folder)
    stored = torch.load(LAST, weights_only=True)
    ours = stored["lightning_amer"]
    if place == "hyper_parameters":
        stored[place] = {"_class_path": "stranger.Thing", "_instantiator": "stranger.Thing"}
    elif place == "model":
        ours["model"]["class_path"] = "stranger.Thing"
    elif place == "step_class":
        ours["model"]["init_args"]["step_class"] = "stranger.Thing"
    elif place == "nested":  # the parser takes bare text for a class, too
        ours["contract"]["payoff"] = {
            "class_path": "lightning_amer.KnockOut",
            "init_args": {"payoff": "stranger.Thing", "lower": 1},
        }
    else:
        ours["contract"]["payoff"]["init_args.class_path"] = "stranger.Thing"
        ours["contract"]["process"] = "stranger.Thing"
    torch.save(stored, "changed.ckpt")
    assert call("test", "--ckpt_path", "changed.ckpt") == (0 if place == "hyper_parameters" else 2)
    assert not (folder / "imported").exists()


def test_runs_at_once_never_share_a_folder(folder):
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(claim, [folder / "logs"] * 64, [""] * 64))) == 64


def test_a_failed_write_leaves_the_earlier_file_whole(folder):
    files.write_text("result.json", "earlier")
    with pytest.raises(OSError, match="full"), files.replacing("result.json") as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert {path.name for path in folder.iterdir()} == {"put.yaml", "result.json"}
    assert (folder / "result.json").read_text() == "earlier"


def test_the_price_is_printed_though_the_disk_fills(monkeypatch, capsys):
    calls = iter([None])  # config.yaml is written; nothing after it is

    def fsync(descriptor):
        if next(calls, True):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", fsync)
    assert call("fit", "--config", "put.yaml", *TINY) == 1
    out, err = capsys.readouterr()
    assert out.startswith("price ")
    assert "last.ckpt" in err
    assert "result.json" in err


@pytest.mark.parametrize("flags", [[], ["--process.dividends=[{time: 0.4, amount: 1}]"]])
def test_testing_an_american_model_trains_nothing(flags, folder, monkeypatch):
    assert call("fit", "--config", "put.yaml", "--exercise.american", "true", *TINY, *flags) == 0
    monkeypatch.delattr(la.MethodII, "update_targets")
    assert call("test", "--ckpt_path", LAST) == 0
    assert read_result(folder, 1)["american"] == read_result(folder)["american"]
