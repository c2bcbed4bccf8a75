"""Running the command line as a user would, and remembering each run so that a study can be stopped and continued."""

from __future__ import annotations

import argparse
import compileall
import copy
import dataclasses
import hashlib
import io
import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from lightning_amer.inputs.files import write_text

ROOT = Path(__file__).resolve().parents[2]
BOUNDS_ONLY = {f"model.valuation.{name}": False for name in ("greeks", "hedge", "outcomes", "report")}


@dataclasses.dataclass(frozen=True)
class Job:
    """A config under configs/, and flags that vary it."""

    config: str
    flags: dict[str, Any] = dataclasses.field(default_factory=dict)

    def but(self, flags: dict[str, Any]) -> Job:
        return Job(self.config, self.flags | flags)

    @property
    def path(self) -> Path:
        return ROOT / "configs" / f"{self.config}.yaml"

    def arguments(self) -> list[str]:
        """Return the config and the flags, as the command line takes them."""
        flags = (f"--{key}={x if isinstance(x, str) else json.dumps(x)}" for key, x in self.flags.items())
        return [f"--config={self.path}", *flags]


def measure(command: Sequence[str], threads: int | None = None, source: Path = ROOT) -> dict[str, Any]:
    """Run a command on the package in ``source``, and return its output, whole-process seconds and peak memory."""
    environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    folders = str(source), str(ROOT / "scripts"), os.environ.get("PYTHONPATH")
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, cwd=source) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"failed with status {process.returncode}: {' '.join(command)}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return {"output": output, "wall": time.perf_counter() - started, "megabytes": kilobytes / 1024}


class Runner:
    """Fits jobs, keeping each result under ``folder``. A job that is already there is not run again."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.folder, self.jobs, self.repeats = Path(options.output).resolve(), options.jobs, options.repeats
        self.source, self.threads = ROOT, 1 if self.jobs > 1 else None

    def at_commit(self, commit: str) -> Runner:
        """Return a runner of the package as it was at ``commit``, on today's configs and installed libraries."""
        found = subprocess.run(
            ["git", "rev-parse", "-q", "--verify", f"{commit}^{{commit}}"], cwd=ROOT, capture_output=True, text=True
        )
        if found.returncode:
            raise SystemExit(f"error: {commit} is not a commit of this repository.")
        runner, name = copy.copy(self), found.stdout.strip()
        runner.folder = self.folder / name
        runner.source = runner.folder / "source"
        archive = subprocess.run(["git", "archive", "--format=zip", name], cwd=ROOT, capture_output=True, check=True)
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(runner.source)
        compileall.compile_dir(runner.source / "lightning_amer", quiet=1)  # or its first run would pay for that
        return runner

    def on_threads(self, threads: int) -> Runner:
        """Return a runner that gives each run so many threads."""
        runner = copy.copy(self)
        runner.folder, runner.threads = self.folder / f"{threads}_threads", threads
        return runner

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--repeats", type=int, default=1, help="seeds for each row")
        parser.add_argument("--jobs", type=int, default=1, help="runs at once, on one thread each; 1 for true timings")
        parser.add_argument("--output", default="results", help="where runs are kept; empty it to measure afresh")

    def fit(self, job: Job, seed: int = 0) -> dict[str, Any]:
        """Return the run's result.json, with ``wall``, ``megabytes`` and ``folder`` added."""
        config, *flags = job.arguments()
        folder = self.folder / hashlib.sha256(repr((job.path.read_text(), flags, seed)).encode()).hexdigest()[:16]
        record = folder / "run.json"
        if not record.exists():
            command = [sys.executable, "-m", "lightning_amer", "fit", config, *flags]
            command += [
                f"--seed_everything={seed}",
                f"--trainer.default_root_dir={folder}",
                "--trainer.enable_progress_bar=false",
            ]
            cost = measure(command, self.threads, self.source)
            result = max(folder.glob("lightning_logs/*/result.json"), key=os.path.getmtime)
            extra = {"wall": cost["wall"], "megabytes": cost["megabytes"], "folder": str(result.parent)}
            write_text(record, json.dumps(json.loads(result.read_text()) | extra))
        return json.loads(record.read_text())

    def fit_all(self, jobs: Iterable[Job]) -> list[list[dict[str, Any]]]:
        """Return each job's runs, one a seed."""
        pool = ThreadPoolExecutor(self.jobs)
        try:
            futures = [[pool.submit(self.fit, job, seed) for seed in range(self.repeats)] for job in jobs]
            return [[future.result() for future in seeds] for seeds in futures]
        finally:
            pool.shutdown(cancel_futures=True)


def width(run: dict[str, Any]) -> float:
    low, high = run["confidence_interval"]
    return high - low


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], end: str = "\n") -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(end=end)
