"""A stand-in for a GPU: torch's `meta` device, whose tensors have shapes and no values."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

META = torch.device("meta")


class OneDevice(TorchDispatchMode):
    """Refuses an operation that mixes `meta` with the CPU, since `meta` alone lets some pass, such as indexing.

    A scalar may be on the CPU, as with CUDA. `meta` itself refuses to give a value to the host, unless `readable` is
    set: a copy to the CPU is then all ones, so that the code after a descent can run.
    """

    def __init__(self, readable=False):
        super().__init__()
        self.readable = readable

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if any(tensor.is_meta for tensor in tensors):
            left = [tuple(tensor.shape) for tensor in tensors if tensor.is_cpu and tensor.ndim]
            assert not left, f"{operation} was given tensors that were left on the CPU, of the shapes {left}."
            if self.readable and operation is torch.ops.aten._to_copy.default and str(kwargs.get("device")) == "cpu":
                return torch.ones(args[0].shape, dtype=args[0].dtype)
        return operation(*args, **kwargs)
