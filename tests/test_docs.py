"""The examples in the README and docs/ run, and the pages keep up with the code."""

import argparse
import contextlib
import dataclasses
import inspect
import json
import os
import re
import runpy
import shlex
import shutil
import sys

import pytest
from helpers import FIXTURES, NO_ESTIMATES, ROOT, TINY, call, forked, output_of, shell_lines
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lightning_amer as la

pytestmark = pytest.mark.usefixtures("small_side_samples")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs" / "reference"
SHORT_EPOCHS = """
import lightning_amer as la
from lightning_amer.methods import method_two
method_two.BATCHES = 12
brief = dict(training=la.Training(2, 1), valuation=la.Valuation(2048, 64))
la.audit = lambda *given, tolerance=None, whole=la.audit: whole(*given, **brief)
"""
BRIEF_NOTEBOOK = """
from lightning_amer.methods import method_one
method_one.BATCHES = method_two.BATCHES = 4
la.price = lambda *given, tolerance, whole=la.price: whole(*given, **brief)
la.exposure = lambda *given, whole=la.exposure, **more: whole(*given, **more, **brief)
"""
ON_A_GPU = f"""
import dataclasses, sys
sys.path.append({str(ROOT / "tests")!r})
import lightning_amer as la, pretend_device
from lightning_amer.methods import method_one, method_two
method_one.BATCHES = method_two.BATCHES = 2
gpu = pretend_device.pretend_gpu()
gpu.__enter__()
def price(*contract, tolerance=None, valuation=la.Valuation(), whole=la.price, **options):  # pretending is slow
    small = dict(data=la.PathData(128, 2), valuation=dataclasses.replace(valuation, paths=1024, gap_paths=64))
    small["valuation"].by_asset = False
    return whole(*contract, device="cuda", **small, **dict(training=la.Training(4)) | options)
la.price = price
model = dict(training=la.Training(1), valuation=la.Valuation(256, 64, greeks=False))
few = dict(model, data=la.PathData(128, 2))
la.audit = lambda *given, tolerance=None, whole=la.audit: whole(*given, **few, device="cuda:0")
for name in ("exposure", "scenarios"):
    setattr(la, name, lambda *given, whole=getattr(la, name), **more: whole(*given, **more, **few, device="cuda"))
la.book = lambda rows, config, whole=la.book: whole(rows, config | dict(data=few["data"], model=model))
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def each_page_with(language, but=()):
    pages = [page for page in PAGES if blocks(page, language) and page.name not in but]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def write_modules(page, folder):
    """Save each example that begins with a file's name, and return the others as one script."""
    script = ""
    for code in blocks(page, "python"):
        if module := re.match(r"# (\w+\.py)\n", code):
            (folder / module[1]).write_text(code)
        else:
            script += code
    return script


def save_a_put(folder):
    saved = folder / "lightning_logs" / "version_0" / "checkpoints"
    saved.mkdir(parents=True)
    shutil.copy(FIXTURES / "format_1" / "put.ckpt", saved / "last.ckpt")


@each_page_with("python")
@pytest.mark.parametrize("prelude", [SHORT_EPOCHS, ON_A_GPU], ids=["cpu", "gpu"])
def test_the_examples_run(page, prelude, tmp_path):
    save_a_put(tmp_path)
    script = prelude + write_modules(page, tmp_path)
    assert "NOT MET" not in output_of(forked(exec, script, {"__name__": "__main__"}, cwd=tmp_path), tmp_path)


@each_page_with("yaml", but=["configuration.md"])
def test_the_configs_run(page, tmp_path):
    write_modules(page, tmp_path)
    shutil.copytree(ROOT / "configs" / "rates", tmp_path, dirs_exist_ok=True)
    for config in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(config)
        flags = TINY if page.name == "extending.md" else [*TINY, *NO_ESTIMATES]  # other tests have those of our classes
        summary = output_of(forked(call, "fit", "--config=example.yaml", *flags, cwd=tmp_path), tmp_path)
        assert "95% interval" in summary or "exact: it needs no simulation" in summary


def test_the_references_examples_make_one_config(tmp_path):
    (tmp_path / "example.yaml").write_text("".join(blocks(REFERENCE / "configuration.md", "yaml")))
    run = forked(call, "fit", "--config=example.yaml", *TINY, "--model.training.rounds=1", cwd=tmp_path)
    assert "99.9% interval" in output_of(run, tmp_path)


FEWER_DATES = {
    "swing.md": ["--exercise.dates=12", "--exercise.rights=5", "--exercise.min_rights=4"],
    "bonds.md": ["--exercise.dates=5"],
    "solving.md": ["--exercise.dates=4", "--tolerance=0.01"],
}


def run_line(words, budget):
    """Run a line of the shell as it is written, on a small budget."""
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    words = ["lightning-amer", *words[3:]] if words[:3] == ["python", "-m", "lightning_amer"] else words
    if "ddp" in words:  # test_clusters.py runs the same flags, from another page
        assert words[4:] == shell_lines(ROOT / "docs" / "guides" / "devices.md")[0][6:]
    elif words[0] == "cd":
        os.chdir(words[1])
    elif words[0] == "tensorboard":  # which would serve for ever, so its log is only read
        events = EventAccumulator(f"{words[-1]}/version_0").Reload()
        assert {"val/gap", "result/price"} <= set(events.Tags()["scalars"])
    elif words not in (["pip", "install", "."], ["scripts/test"]):  # test_package.py runs one, and the other runs this
        assert words[0] in ("lightning-amer", "scripts/run")
        small = budget if words[1] in ("fit", "book", "audit", "solve") else []
        with (
            open(target, "w") if target else contextlib.nullcontext(sys.stdout) as file,
            contextlib.redirect_stdout(file),
        ):
            assert call(*words[1:], *small) == 0, words


@each_page_with("sh", but=("devices.md", "daily.md", "exposure.md", "currencies.md"))  # whose lines run in tests/cli
def test_the_commands_run(page, tmp_path):
    def run_all():
        for words in shell_lines(page):
            run_line(words, [*TINY, "--model.training.rounds=1", *lighter])

    lighter = [] if page.name == "tutorial.md" else NO_ESTIMATES
    lighter = [*lighter, *FEWER_DATES.get(page.name, [])]

    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    named = re.findall(r"```yaml\n([^`]*)```[^`]*Save the config as `(\w+\.yaml)`", page.read_text("utf-8"))
    for config, name in named:
        (tmp_path / name).write_text(config)
    write_modules(page, tmp_path)
    if page.name == "hedging.md":
        save_a_put(tmp_path)
    output = output_of(forked(run_all, cwd=tmp_path), tmp_path)
    if page.name == "tutorial.md":
        assert "delta           ALFA" in output
        tomorrow = json.loads((tmp_path / "tomorrow.json").read_text())
        assert tomorrow["contract"]["process"]["init_args"]["spot"][0] == 4230


def test_the_notebook_runs_and_each_cell_ends_in_a_table_or_a_figure(tmp_path):
    def run_all():
        scope = {"__name__": "__main__"}
        exec(SHORT_EPOCHS + BRIEF_NOTEBOOK, scope)
        for cell in json.loads((ROOT / "examples" / "first_look.ipynb").read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"][:-1]), scope)
                shown = eval(cell["source"][-1], scope)
                if hasattr(shown, "savefig"):
                    assert shown._repr_png_().startswith(b"\x89PNG")
                else:
                    assert "<table>" in shown._repr_html_()

    output = output_of(forked(run_all, cwd=tmp_path), tmp_path)
    assert (
        "Exercise boundary" in output and "it/s" not in output and "<img" in (tmp_path / "put.html").read_text("utf-8")
    )


STUDIES = {
    line for page in PAGES for line in re.findall(r"`(scripts/(?:benchmark|reproduce) [^`]*)`", page.read_text("utf-8"))
}


class Accepted(Exception):
    pass


@pytest.mark.parametrize("line", sorted(STUDIES))
def test_the_benchmarks_commands_are_accepted(line, monkeypatch):
    """They take from minutes to hours, so each is stopped once its arguments have been read."""
    script, *arguments = shlex.split(line)
    read = argparse.ArgumentParser.parse_known_args

    def read_and_stop(parser, *args):
        raise Accepted(read(parser, *args)[1])

    monkeypatch.setattr(argparse.ArgumentParser, "parse_known_args", read_and_stop)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    with pytest.raises(Accepted, match=r"^\[\]$"):
        runpy.run_path(
            str(ROOT / "scripts" / {"scripts/benchmark": "benchmarks"}.get(script, "paper")), run_name="__main__"
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_files_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[.,?]", "", heading.lower().replace(" ", "-")) for heading in headings]
    for name in re.findall(r"`((?:\w+/)+\w+\.(?:py|yaml))`", text):
        assert (ROOT / name).exists() or (ROOT / "lightning_amer" / name).exists(), name


def test_the_tests_that_a_validator_is_sent_to_exist():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "kernel.md").read_text("utf-8")))
    code = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(named) > 10 and not named - set(re.findall(r"^def (\w+)", code, re.MULTILINE))


def test_every_setting_result_key_and_public_name_is_documented():
    settings, results, api = (
        (REFERENCE / f"{name}.md").read_text("utf-8") for name in ("configuration", "results", "api")
    )
    for cls in (la.Network, la.Training, la.Valuation, la.PathData, la.Exercise):
        for name in inspect.signature(cls.__init__).parameters.keys() - {"self"}:
            assert f"{name}`" in settings
    for field in dataclasses.fields(la.Result):
        assert f"`{field.name}`" in results
    assert set(re.findall(r"^\.\. auto\w+:: (\w+)(?:\(\))?$", api, re.MULTILINE)) == set(la.__all__)
