"""The command line's Trainer: its defaults, and what it must know of the processes that torchrun or SLURM started."""

from __future__ import annotations

import hashlib
import os
from typing import Any

from lightning.pytorch.accelerators import CUDAAccelerator
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment

TRAINER_DEFAULTS = {
    "max_epochs": -1,  # the method knows when it is done
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
}


def launched() -> tuple[int, int]:
    """Return the processes on each node, and the nodes, that a launcher has started. Without one, both are 1."""
    variable = os.environ.get
    if TorchElasticEnvironment.detect():
        processes = int(variable("WORLD_SIZE", 1))
        per_node = int(variable("LOCAL_WORLD_SIZE", processes))
        return per_node, max(processes // per_node, 1)
    if SLURMEnvironment.detect():  # only srun sets these; a batch script sees the job's tasks without running them
        nodes = int(variable("SLURM_STEP_NUM_NODES", 1))
        return max(int(variable("SLURM_STEP_NUM_TASKS", 1)) // nodes, 1), nodes
    return 1, 1


def default_devices() -> dict[str, Any]:
    """Return the devices that a Trainer takes unless the user says otherwise."""
    devices, nodes = launched()
    accelerator = "cuda" if CUDAAccelerator.is_available() else "cpu"  # Apple's GPUs have no float64
    return {"accelerator": accelerator, "devices": devices, "num_nodes": nodes}


def plugins(devices: Any, nodes: int) -> list[Any]:
    """Return what a Trainer needs to run alone, if it is to do so among a SLURM job's several tasks."""
    is_among_others = SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1
    return [LightningEnvironment()] if is_among_others and devices == 1 and nodes == 1 else []


def trainer_arguments(settings: Any, logs: str, config: str) -> dict[str, Any]:
    """Return what a Trainer with ``settings`` needs inside a SLURM job. ``logs`` is the folder of all runs."""
    if not SLURMEnvironment.detect():
        return {}
    # A Trainer resumes from any hpc_ckpt_N.ckpt in its root, which is how a requeued job goes on. So its root is a
    # folder for this job and this config alone. It is made only if the job is requeued.
    job = f"{os.environ.get('SLURM_JOB_ID', 0)}_{hashlib.sha256(config.encode()).hexdigest()[:8]}"
    arguments: dict[str, Any] = {"default_root_dir": f"{logs}/requeued_{job}"}
    if not settings.plugins and (alone := plugins(settings.devices, settings.num_nodes)):
        arguments["plugins"] = alone
    return arguments
