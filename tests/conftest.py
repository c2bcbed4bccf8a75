import gc

import torch

from lightning_amer.cli.main import keep_freed_memory

torch.set_num_threads(1)
keep_freed_memory()


def pytest_collection_finish():
    gc.freeze()  # every collection would otherwise walk all of torch and Lightning again
