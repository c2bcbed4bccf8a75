"""The package as it is installed and imported."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from helpers import ROOT, TINY, read_result
from oracles import lattice as exact

import lightning_amer as la


def test_the_public_names_are_these():
    """Each is a promise to users. Adding one is deliberate; removing one is a break."""
    assert sorted(la.__all__) == sorted(
        """AsianCall AsianPut BasketCall BasketPut BlackScholes Bonds Call CallableBond Contract Convertible CrossAsset
        Exercise FloatingBond Forward ForwardRates FractionalBrownianMotion GamePayoff GeometricPut Heston
        HullWhite InputError KnockIn KnockOut LiborMarket LinearDriver LocalVolatility MaxCall
        MeanReverting Merton MethodI MethodII MethodIStep MinPut Model Network NumericalError
        PathData PathPayoff Payoff Process ProductPut Put RatesPayoff Result RoughBergomi
        SteppedProcess Storage Swap Swaption Swing SwitchingPayoff TermSheet Terms Trade Training Valuation
        WorstOfNote audit book check exposure load price progress scenarios solve""".split()  # noqa: SIM905
    )  # fmt: skip


def test_what_only_the_tests_need_is_not_installed_and_torch_has_no_cap():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    source = "".join(path.read_text("utf-8") for path in (ROOT / "lightning_amer").rglob("*.py"))
    for name in ("pytorch_optimizer", "pandas"):
        assert not any(line.startswith(name) for line in needed)
        assert not re.search(rf"^\s*(import|from) {name}\b", source, re.MULTILINE)
    assert "torch>=2.10" in needed


def test_importing_and_pricing_change_no_global_setting_and_print_nothing(tmp_path):
    script = """
import logging, signal, warnings
import lightning, torch

def settings():
    levels = [logging.getLogger(name).level for name in ("", "lightning", "lightning.pytorch", "lightning.fabric")]
    flushes = (torch.tensor(1e-40) * 2).item() == 0
    return (levels, logging.root.handlers[:], warnings.filters[:], torch.get_num_threads(), torch.get_default_dtype(),
            torch.is_grad_enabled(), torch.get_rng_state().tolist(), flushes, signal.getsignal(signal.SIGTERM))

before = settings()
from lightning_amer import *
assert settings() == before
price(BlackScholes(36, 0.06, 0.2), Put(40), Exercise(1, 2), training=Training(1), valuation=Valuation(256, 64))
assert settings() == before
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source") / "project"
    shutil.copytree(
        ROOT,
        copy,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "lightning_logs", "*.ckpt"),
    )
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "copy"]):
        subprocess.run(["git", *arguments], cwd=copy, check=True, capture_output=True)
    return copy


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_install_prices_the_put_from_outside_the_checkout(source, repository, tmp_path):
    def python(*arguments, **options):
        return subprocess.run(
            [sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, **options
        ).stdout

    wanted, site = f"git+{repository.as_uri()}", tmp_path / "site"
    if source == "wheel":
        python("-m", "build", "--wheel", "--outdir", tmp_path, repository)
        (wanted,) = tmp_path.glob("*.whl")
        assert "lightning_amer/py.typed" in zipfile.ZipFile(wanted).namelist()
    python("-m", "pip", "install", "--no-deps", "--target", site, wanted)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"lightning_amer", "bin"}
    assert (site / "lightning_amer" / "py.typed").exists()
    packages = {path.parent.name for path in (ROOT / "lightning_amer").glob("*/__init__.py")}
    assert packages <= {path.name for path in (site / "lightning_amer").iterdir()}

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import lightning_amer; print(lightning_amer.__file__)", **outside).startswith(str(site))
    script = site / "bin" / "lightning-amer"
    for config in (ROOT / "configs").glob("*.yaml"):  # each of which test_fit.py runs
        assert python(script, "example", config.stem, **outside) == config.read_text("utf-8")
    shipped = site / "lightning_amer" / "examples"
    for folder in (ROOT / "configs" / "paper", ROOT / "configs" / "term_sheets", ROOT / "callbacks"):
        assert {path.name for path in folder.glob("*.yaml")} == {
            path.name for path in (shipped / folder.name).glob("*.yaml")
        }
    assert "val/gap" in python(script, "example", "callbacks/stop_at_gap", **outside)
    (tmp_path / "put.yaml").write_text(python(script, "example", "put", **outside))
    python(script, "fit", "--config=put.yaml", "--exercise.dates=4", *TINY, "--data.batches=100", **outside)
    truth = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value
    result = read_result(tmp_path)
    assert result["price"] == pytest.approx(
        truth, abs=4 * result["upper_bound"]["stderr"] + result["resampled_gap"]["value"]
    )
    assert result["upper_bound"]["stderr"] < 0.02
    if source == "git":  # pip builds the same wheel from it, so once is enough
        _, sheet = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
        (tmp_path / "sheet.yaml").write_text(sheet)
        (tmp_path / "rules.py").write_text("def never(states, time):\n    return states[:, 0] < 0\n")
        assert "shortfall" in python(script, "audit", "--config=sheet.yaml", "--policy=rules.never", *TINY, **outside)
