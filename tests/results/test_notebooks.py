"""Results in a notebook: their tables, figures and reports, progress on request, and a Trainer's default bar."""

import pickle
import sys
import time
import types

import pytest
from helpers import put_contract, quick
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.tuner import Tuner

import lightning_amer as la
from lightning_amer.callbacks.progress import BoundsBar
from lightning_amer.results import drawing
from lightning_amer.results.number_texts import interval_text
from lightning_amer.runtime import activity, display

RATES = la.HullWhite(0.03, 0.03, 0.01)
UNSAVED = {"logger": False, "enable_checkpointing": False, "devices": 1, "accelerator": "cpu"}


def small_method():
    settings = la.Valuation(256, 64, greeks=False, hedge=False, outcomes=False)
    return la.MethodII(*put_contract(), training=la.Training(1, 1), valuation=settings)


def test_a_result_writes_its_report_wherever_it_came_from(tmp_path):
    result = quick(*put_contract(), epochs=1).result
    result.save(tmp_path / "result.json")
    stored = la.Result.load(tmp_path / "result.json")
    for each, has_figures in ((result, True), (pickle.loads(pickle.dumps(result)), True), (stored, False)):
        each.save(tmp_path / "report.HTML")
        page = (tmp_path / "report.HTML").read_text("utf-8")
        assert page.startswith("<!DOCTYPE html>") and "95% interval" in page and ("<img" in page) == has_figures
    with pytest.raises(la.InputError, match="has no model to draw"):
        stored.figures()


def test_a_summary_leaves_out_what_does_not_apply():
    swap = la.price(RATES, la.Swap(0.035, 0, 5, 1, "payer", 1e7), la.Exercise())
    assert not any(word in str(swap) for word in ("bound", "gap", "not available", "vega"))
    assert float(str(swap).split()[1]) == pytest.approx(swap.price, abs=0.01) and "dv01" in swap._repr_html_()
    assert "has no spot" in swap.withheld["hedge"]


def test_a_wide_interval_has_no_decimals():
    assert interval_text(746_532.6, 747_697.2) == "[746532, 747698]  width 1200"


def test_large_amounts_are_written_out_on_an_axis():
    axes = drawing.new_axes("", "", "")
    axes.plot([0, 1], [0, 3e7])
    drawing.pixels(drawing.finished(axes))
    assert "30,000,000" in [label.get_text() for label in axes.get_yticklabels()]
    assert not axes.yaxis.get_offset_text().get_text()


def test_progress_is_one_output_of_a_notebook_that_is_rewritten(monkeypatch):
    lines, outputs = [], []
    handle = types.SimpleNamespace(update=lambda bundle, raw: lines.append(bundle["text/plain"]))
    shown = types.SimpleNamespace(display=lambda *_, **__: outputs.append(handle) or handle)
    kernel = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: kernel, display=shown))
    monkeypatch.setattr(display, "REDRAW_IN_A_NOTEBOOK", 0.001)
    begun, begin = [], activity.begin
    monkeypatch.setattr(activity, "begin", lambda each: begun.append(each.name) or begin(each))
    with la.progress():
        la.price(*put_contract(), training=la.Training(1, 1), valuation=small_method().valuation)
        while not lines:
            time.sleep(0.001)
    assert len(outputs) == 1 and "training" in begun and lines[0].startswith("[") and lines[-1] == ""


@pytest.mark.parametrize(("callbacks", "kind"), [([], BoundsBar), ([TQDMProgressBar(refresh_rate=7)], TQDMProgressBar)])
def test_only_the_default_bar_is_replaced(callbacks, kind):
    trainer = Trainer(max_epochs=-1, callbacks=callbacks, **UNSAVED)
    trainer.fit(small_method(), la.PathData(64, 2))
    assert type(trainer.progress_bar_callback) is kind


@pytest.mark.parametrize(("finder", "advice"), [("lr_find", "Training"), ("scale_batch_size", "PathData")])
def test_the_tuner_is_told_why_not(finder, advice):
    with pytest.raises(la.InputError, match=f"Tuner.{finder}: .*{advice}"):
        getattr(Tuner(Trainer(max_epochs=-1, **UNSAVED)), finder)(small_method())
