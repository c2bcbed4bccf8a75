"""Launchers, loggers and stores. Every process here talks to the loopback address alone."""

import json
import os
import shutil
import subprocess
import sys

import fsspec
import pytest
from helpers import (
    FIXTURES,
    ROOT,
    TINY,
    call,
    command,
    figures_of,
    forked,
    free_port,
    on_two_ranks,
    output_of,
    read_result,
    shell_lines,
)
from pretend_device import pretend_gpu

LAST = "lightning_logs/version_0/checkpoints/last.ckpt"
FIT = ["fit", "--config=put.yaml", *TINY]
DDP = ["--trainer.devices=2", "--trainer.strategy=ddp"]


def together(launches, folder):
    """Run commands side by side, each with its own variables, and return their outputs joined."""
    loopback = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    processes = [subprocess.Popen(line, env=os.environ | loopback | more, **options) for line, more in launches]
    try:
        output = "".join(process.communicate(timeout=180)[0] for process in processes)
    finally:
        for process in processes:
            process.terminate()
    assert [process.returncode for process in processes] == [0] * len(processes), output
    return output


ON_ONE_MACHINE, BY_TORCHRUN, ON_TWO_NODES, BY_SRUN = shell_lines(ROOT / "docs" / "guides" / "devices.md")


def as_documented(words, **changes):
    """Return a launch line of the manual, with the small put and its budget, and with some of its words replaced."""
    programs = {"python": [sys.executable], "torchrun": [sys.executable, "-m", "torch.distributed.run"], "srun": []}
    changes = {"configs/put.yaml": "put.yaml", "$FIRST_NODE": "127.0.0.1"} | changes
    return [each for word in words for each in programs.get(word, [changes.get(word, word)])] + TINY


def assert_one_run_on_two_ranks(output, folder):
    assert output.count("95% interval") == 1, output
    assert [path.name for path in (folder / "lightning_logs").iterdir()] == ["version_0"]
    assert call(*FIT) == 0
    assert read_result(folder)["price"] != read_result(folder, 1)["price"]  # a second rank trained on paths of its own


@pytest.mark.slow
def test_torchrun_needs_no_count_of_devices(folder):
    meeting = {"PET_MASTER_ADDR": "127.0.0.1", "PET_MASTER_PORT": free_port()}
    output = together([(as_documented(BY_TORCHRUN), meeting)], folder)
    assert_one_run_on_two_ranks(output, folder)


def test_two_nodes_under_torchrun(folder):
    words, port = [*ON_TWO_NODES], free_port()
    words[words.index("--nproc-per-node") + 1] = "1"  # four ranks would take twice as long, and show no more
    nodes = [(as_documented(words, **{"$NODE": str(rank), "29500": port}), {}) for rank in (0, 1)]
    assert_one_run_on_two_ranks(together(nodes, folder), folder)


@pytest.mark.slow
def test_two_nodes_started_by_hand_leave_one_folder(folder):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    nodes = [(command(*FIT, "--trainer.num_nodes=2"), meeting | {"NODE_RANK": str(rank)}) for rank in (0, 1)]
    assert_one_run_on_two_ranks(together(nodes, folder), folder)


def slurm(tasks, **others):
    variables = {"JOB_ID": 7, "JOB_NAME": "book", "NTASKS": tasks, "NNODES": 1, "NODEID": 0, "PROCID": 0, "LOCALID": 0}
    return {f"SLURM_{name}": str(value) for name, value in (variables | others).items()}


@pytest.mark.filterwarnings("ignore")
def test_srun_needs_no_count_of_devices_and_the_american_refit_runs_on_each_rank(folder):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    step = {"NTASKS_PER_NODE": 2, "STEP_NUM_TASKS": 2, "STEP_NUM_NODES": 1}
    line = [*as_documented(BY_SRUN), "--exercise.american=true"]
    output = together([(line, meeting | slurm(2, **step, PROCID=rank, LOCALID=rank)) for rank in (0, 1)], folder)
    assert_one_run_on_two_ranks(output, folder)
    low, high = read_result(folder)["american"]["interval"]
    assert low < 4.48667 < high


def test_one_process_in_a_job_of_several_tasks_ignores_a_stray_checkpoint(folder, monkeypatch):
    assert call(*FIT) == 0
    shutil.copy(FIXTURES / "format_1" / "basket.ckpt", "hpc_ckpt_1.ckpt")
    for name, value in slurm(4).items():
        monkeypatch.setenv(name, value)
    assert call(*FIT) == 0
    assert figures_of(read_result(folder, 1)) == figures_of(read_result(folder))
    assert len(list((folder / "lightning_logs").iterdir())) == 2


def test_a_launched_process_that_is_told_to_run_alone_keeps_its_result(folder, monkeypatch, capsys):
    for name, value in {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "2", "RANK": "1", "LOCAL_RANK": "1"}.items():
        monkeypatch.setenv(name, value)
    assert call(*FIT, "--trainer.devices=1") == 0
    assert "each of the 2 processes runs alone" in capsys.readouterr().err
    assert read_result(folder)["training"]["finished"]


@pytest.mark.parametrize("resumed", [False, True])
def test_two_ranks_with_no_epoch_to_run(resumed, folder):
    flags = ["--trainer.max_epochs=0"]
    if resumed:
        assert call(*FIT, "--trainer.max_epochs=1") == 0
        flags = ["--trainer.max_epochs=1", "--ckpt_path", LAST]
    if resumed:
        together([([*as_documented(ON_ONE_MACHINE), *flags], {})], folder)
    else:
        on_two_ranks(*FIT, *flags, cwd=folder)
    result = read_result(folder, int(resumed))
    assert result["training"]["epochs"] == resumed
    assert result["confidence_interval"][0] < 4.362 < result["confidence_interval"][1]


def test_evaluate_after_a_fit_on_two_ranks_needs_no_other_rank(folder):
    script = """
import lightning, torch, lightning_amer as la
model = la.MethodII(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 2), training=la.Training(1),
                    valuation=la.Valuation(40_000, 64))
trainer = lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp", max_epochs=-1, logger=False)
trainer.fit(model, la.PathData(64, 2))
shared = model.result.price
torch.distributed.all_gather = None  # after a fit on GPUs the model is on the CPU, which their backend cannot reach
if trainer.is_global_zero:
    assert abs(model.evaluate().price - shared) < 1e-9
    print("valued alone")
"""
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "NODE_RANK": "0", "WORLD_SIZE": "2"}

    def as_rank(rank):
        os.environ.update(meeting, LOCAL_RANK=str(rank))
        exec(script, {})

    first, second = forked(as_rank, 0, cwd=folder), forked(as_rank, 1, cwd=folder, output="second.txt")
    assert "valued alone" in output_of(first, folder)
    second.join(60)
    assert second.exitcode == 0


def test_a_csv_logger_writes_in_the_runs_folder(folder):
    assert call(*FIT, "--trainer.logger=CSVLogger", "--trainer.logger.save_dir=.") == 0
    assert [path.name for path in (folder / "lightning_logs").iterdir()] == ["version_0"]
    assert "result/price" in (folder / "lightning_logs" / "version_0" / "metrics.csv").read_text()


def test_a_url_is_a_store_and_not_a_folder(folder, capsys):
    root, store = f"memory://{folder.name}", fsspec.filesystem("memory")
    assert call(*FIT[:-1], f"--trainer.default_root_dir={root}") == 0
    assert f"files           {root}/lightning_logs/version_0" in capsys.readouterr().out
    assert call("test", f"--ckpt_path={root}/{LAST}", f"--trainer.default_root_dir={root}") == 0
    first, again = (json.loads(store.cat(f"{root}/lightning_logs/version_{n}/result.json")) for n in (0, 1))
    assert first["price"] == again["price"]
    names = {name.rpartition("/")[2].split(".")[0] for name in store.find(f"{root}/lightning_logs/version_0")}
    assert names >= {"config", "events", "last", "report", "result"}
    assert [path.name for path in folder.iterdir()] == ["put.yaml"]


def test_a_file_url_is_a_folder_and_an_unknown_store_is_refused(folder, capsys):
    assert call(*FIT, f"--trainer.default_root_dir={(folder / 'runs').as_uri()}") == 0
    assert read_result(folder / "runs")["training"]["finished"]
    assert call(*FIT, "--trainer.default_root_dir=nowhere://bucket") == 2
    assert "trainer.default_root_dir: cannot write in nowhere://bucket" in capsys.readouterr().err
    assert {path.name for path in folder.iterdir()} == {"put.yaml", "runs"}


def test_a_windows_code_page_on_stdout_loses_nothing(folder, monkeypatch):
    stdout = open(folder / "out.txt", "w", encoding="cp1252")  # noqa: SIM115
    monkeypatch.setattr(sys, "stdout", stdout)
    assert call(*FIT, "--trainer.default_root_dir=\N{GREEK SMALL LETTER DELTA}") == 0
    stdout.close()
    assert (folder / "out.txt").read_text("cp1252").startswith("price")
    assert read_result(folder / "\N{GREEK SMALL LETTER DELTA}")["training"]["finished"]


@pytest.mark.parametrize("model", ["MethodI", "MethodII"])
def test_the_command_fits_resumes_and_reports_on_a_gpu(model, folder):
    with pretend_gpu() as device:
        assert call(*FIT[:-1], f"--model={model}", "--trainer.max_epochs=1") == 0
        assert call(*FIT, f"--model={model}", "--ckpt_path", LAST) == 0
        assert call("test", "--ckpt_path", "lightning_logs/version_1/checkpoints/last.ckpt") == 0
    assert device.operations > 5_000
    assert (folder / "lightning_logs" / "version_0" / "report.html").exists()
    assert read_result(folder, 1)["price"] == read_result(folder, 2)["price"]
