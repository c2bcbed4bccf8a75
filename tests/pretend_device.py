"""A pretend GPU. Tensors stay in CPU memory, but say that they are on cuda:0 and are as strict as CUDA's.

The mark is on a tensor's storage, so that views and parameters share it. What CUDA would refuse is refused: meeting a
CPU tensor, a CPU generator or NumPy. What would make the host wait for the device is counted, and so are uploads.
"""

import collections
import contextlib
from unittest import mock

import torch
from lightning.pytorch.accelerators import CUDAAccelerator
from torch.overrides import TorchFunctionMode

DEVICE = torch.device("cuda", 0)
READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "__format__", "equal", "allclose"}
SIZED_BY_VALUES = {"nonzero", "unique", "masked_select", "argwhere", "bincount", "repeat_interleave"}
CHECKED_ON_THE_HOST = {"linalg_eigh", "linalg_solve", "linalg_pinv", "linalg_inv", "linalg_cholesky", "quantile"}
PRODUCTS = {"matmul", "__matmul__", "__rmatmul__", "mm", "bmm", "einsum"}
FROM_HOST_DATA = {"tensor", "as_tensor", "new_tensor"}
IN_PLACE = {"__iadd__", "__isub__", "__imul__", "__itruediv__"}
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "_parse_to"}


def is_there(value):
    return isinstance(value, torch.Tensor) and getattr(value.untyped_storage(), "is_pretend", False)


def tensors_in(values):
    for value in values:
        if isinstance(value, torch.Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from tensors_in(value)


def marked(result):
    for tensor in tensors_in([result]):
        tensor.untyped_storage().is_pretend = True
    return result


def is_work(name, result, inputs):
    """Tell whether an operation would launch a kernel. One that only makes a view, or gives a size, would not."""
    known = {tensor.untyped_storage().data_ptr() for tensor in inputs}
    is_new = any(tensor.untyped_storage().data_ptr() not in known for tensor in tensors_in([result]))
    return is_new or name == "__setitem__" or (name.endswith("_") and not name.startswith("__")) or name in IN_PLACE


def means_there(device):
    return device is not None and torch.device(device).type == "cuda"


class Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self.is_pretend = means_there(device)

    @property
    def device(self):
        return DEVICE if self.is_pretend else torch.device("cpu")


class Pretend(TorchFunctionMode):
    """``waits`` and ``uploads`` count by operation. ``rounded`` counts the matrix products that TF32 would round.

    ``launches`` counts the operations that compute something, each of which is at least one kernel on a real device.
    """

    def __init__(self):
        super().__init__()
        self.waits, self.uploads = collections.Counter(), collections.Counter()
        self.operations = self.launches = self.rounded = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.__name__, dict(kwargs or {})
        if name == "__get__":
            return self.attribute(func, args[0])
        if name in MAY_MIX:
            return func(*args, **kwargs)
        if name in ("to", "cpu", "cuda", "type_as"):
            return self.convert(name, args[0], args[1:], kwargs)
        inputs = list(tensors_in([*args, *kwargs.values()]))
        there = any(map(is_there, inputs))
        if there:
            self.check(name, args, inputs)
        if kwargs.get("device") is not None:
            there, kwargs["device"] = means_there(kwargs["device"]), "cpu"
        if (source := kwargs.get("generator")) is not None and getattr(source, "is_pretend", False) != there:
            raise RuntimeError(f"Expected a '{'cuda' if there else 'cpu'}' device type for generator in {name}")
        result = func(*args, **kwargs)
        if not there:
            return result
        self.operations += 1
        self.launches += is_work(name, result, inputs)
        self.rounded += name in PRODUCTS and torch.backends.cuda.matmul.fp32_precision == "tf32"
        if name in FROM_HOST_DATA and not is_there(args[-1]):
            self.uploads[name] += 1
            result = result.clone()
        return marked(result)

    def attribute(self, getter, tensor):
        name = getattr(getter.__self__, "__name__", "")
        if not is_there(tensor):
            return getter(tensor)
        if name in ("device", "is_cuda", "is_cpu"):
            return {"device": DEVICE, "is_cuda": True, "is_cpu": False}[name]
        return marked(getter(tensor))  # a gradient is made by autograd, which this mode does not see

    def convert(self, name, tensor, args, kwargs):
        there, dtype = {"cpu": False, "cuda": True}.get(name, is_there(tensor)), tensor.dtype
        for target in [*args, kwargs.get("device"), kwargs.get("dtype")]:
            if isinstance(target, torch.Tensor):
                there, dtype = is_there(target), target.dtype
            elif isinstance(target, torch.dtype):
                dtype = target
            elif isinstance(target, str | torch.device):
                there = means_there(target)
        crosses = there != is_there(tensor)
        if crosses:
            (self.uploads if there else self.waits)[name] += 1
        result = tensor.to(dtype, copy=crosses)
        return marked(result) if there else result

    def check(self, name, args, inputs):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        here = [tensor for tensor in inputs if not is_there(tensor)]
        if name in ("__getitem__", "__setitem__") and is_there(args[0]):
            indices = list(tensors_in([args[1]]))
            self.waits.update("mask" for index in indices if index.dtype == torch.bool)
            self.uploads.update("index" for index in indices if not is_there(index))
        elif any(tensor.ndim for tensor in here) or (
            name.endswith("_") and name[0] != "_" and here and here[0] is args[0]
        ):
            raise RuntimeError(f"Expected all tensors to be on the same device, but found cuda:0 and cpu in {name}")
        if name in READS | SIZED_BY_VALUES | CHECKED_ON_THE_HOST:
            self.waits[name] += 1


@contextlib.contextmanager
def pretend_gpu():
    """Make one GPU available to PyTorch's tensors and to Lightning, and yield its counters."""
    accelerator = {
        "is_available": staticmethod(lambda: True),
        "auto_device_count": staticmethod(lambda: 1),
        "parse_devices": staticmethod(lambda devices: [0]),
        **dict.fromkeys(("setup_device", "setup", "teardown"), lambda *_: None),
    }
    with (
        mock.patch.multiple(CUDAAccelerator, **accelerator),
        mock.patch("lightning.fabric.accelerators.CUDAAccelerator.is_available", lambda: True),
        mock.patch("torch.Generator", Generator),
        Pretend() as device,
    ):
        yield device
