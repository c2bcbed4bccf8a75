"""What torchrun or SLURM has started, as far as the command line's Trainer must know."""

from __future__ import annotations

import hashlib
import os
from typing import Any

from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment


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


def trainer_arguments(settings: Any, logs: str, config: str) -> dict[str, Any]:
    """Return what a Trainer with ``settings`` needs inside a SLURM job. ``logs`` is the folder of all runs."""
    if not SLURMEnvironment.detect():
        return {}
    # A Trainer resumes from any hpc_ckpt_N.ckpt in its root, which is how a requeued job goes on. So its root is a
    # folder for this job and this config alone. It is made only if the job is requeued.
    job = f"{os.environ.get('SLURM_JOB_ID', 0)}_{hashlib.sha256(config.encode()).hexdigest()[:8]}"
    arguments: dict[str, Any] = {"default_root_dir": f"{logs}/requeued_{job}"}
    is_alone = settings.devices == 1 and settings.num_nodes == 1
    if is_alone and int(os.environ["SLURM_NTASKS"]) > 1 and not settings.plugins:
        arguments["plugins"] = [LightningEnvironment()]
    return arguments
