"""The examples in the README and docs/ run, and the pages keep up with the code."""

import contextlib
import dataclasses
import inspect
import json
import re
import shlex
import shutil
import sys

import pytest
from helpers import FIXTURES, ROOT, TINY, call, forked, output_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lightning_amer as la

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    return whole(*contract, device="cuda", **small, **dict(training=la.Training(4)) | options)
la.price = price
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.parametrize("prelude", ["", ON_A_GPU], ids=["cpu", "gpu"])
def test_the_examples_run(page, prelude, tmp_path):
    saved = tmp_path / "lightning_logs" / "version_0" / "checkpoints"
    saved.mkdir(parents=True)
    shutil.copy(FIXTURES / "format_1" / "put.ckpt", saved / "last.ckpt")
    script = prelude
    for code in blocks(page, "python"):
        if module := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / module[1]).write_text(code)
        else:
            script += code
    assert "NOT MET" not in output_of(forked(exec, script, {"__name__": "__main__"}, cwd=tmp_path), tmp_path)
    for config in [] if prelude else blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(config)
        assert "95% interval" in output_of(forked(call, "fit", "--config=example.yaml", *TINY, cwd=tmp_path), tmp_path)


def test_the_references_examples_make_one_config(tmp_path):
    (tmp_path / "example.yaml").write_text("".join(blocks(ROOT / "docs" / "configuration.md", "yaml")))
    run = forked(call, "fit", "--config=example.yaml", *TINY, "--model.training.rounds=1", cwd=tmp_path)
    assert "99.9% interval" in output_of(run, tmp_path)


def test_the_tutorials_commands_run(tmp_path):
    """Each line runs as it is written, on a small budget. TensorBoard would serve for ever, so it is only read."""

    def run_all():
        for line in "".join(blocks(ROOT / "docs" / "tutorial.md", "sh")).replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)
            words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
            if words[0] == "tensorboard":
                events = EventAccumulator(f"{words[-1]}/version_0").Reload()
                assert {"val/gap", "result/price"} <= set(events.Tags()["scalars"])
                continue
            with (
                open(target, "w") if target else contextlib.nullcontext(sys.stdout) as file,
                contextlib.redirect_stdout(file),
            ):
                assert call(*words[1:], *TINY[:-1] * (words[1] == "fit")) == 0, line

    output = output_of(forked(run_all, cwd=tmp_path), tmp_path)
    assert "delta           ALFA" in output
    assert (tmp_path / "lightning_logs" / "version_0" / "report.html").exists()
    assert json.loads((tmp_path / "tomorrow.json").read_text())["contract"]["process"]["init_args"]["spot"][0] == 4230


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-").replace(".", "") for heading in headings]


def test_every_setting_and_result_key_is_documented():
    settings = (ROOT / "docs" / "configuration.md").read_text("utf-8")
    for cls in (la.Network, la.Training, la.Valuation, la.PathData, la.Exercise):
        for name in inspect.signature(cls.__init__).parameters.keys() - {"self"}:
            assert f"{name}`" in settings
    for field in dataclasses.fields(la.Result):
        assert f"`{field.name}`" in (ROOT / "docs" / "results.md").read_text("utf-8")
