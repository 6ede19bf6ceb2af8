"""A GPU that has no room outside the share of its memory that JAX takes at the start.

NVIDIA's driver and libraries need that room, and their errors seldom speak of memory. A smaller
batch does not help, since JAX keeps its share.
"""

import contextlib
import os
import re
from collections.abc import Iterator

from fdjax.core.errors import InputError

_SIGNS = {
    "cuDNN": "DNN library initialization failed|dnn_support != nullptr|create cudnn handle",
    "cuBLAS": "(initialize|without|no) BLAS support|create cublas handle|blas(Lt)?Create",
    "cuSolver": "solverDnCreate|cuSolver has not been initialized",
    "cuFFT": "create cuFFT (batched )?plan",
    "CUDA": "CUDA_ERROR_OUT_OF_MEMORY|no supported devices found for platform CUDA",
}


def failed_library(error: BaseException | None) -> str | None:
    """The library that could not start, if that is behind this error."""
    while error is not None:
        for library, sign in _SIGNS.items():
            if re.search(sign, str(error), re.IGNORECASE):
                return library
        error = error.__cause__
    return None


def share_variable() -> str:
    """What sets JAX's share. It has two names, and JAX refuses to be given both."""
    newer = "XLA_CLIENT_MEM_FRACTION"
    return newer if os.environ.get(newer) else "XLA_PYTHON_CLIENT_MEM_FRACTION"


@contextlib.contextmanager
def gpu_failures_explained() -> Iterator[None]:
    """Turn such an error into one line with the cause and the remedy."""
    try:
        yield
    except Exception as error:
        if not (library := failed_library(error)):
            raise
        raise InputError(
            f"{library} could not start on the GPU, most likely because too little of its memory "
            "is free: JAX takes 75% by default, and other programs may hold the rest. Start again "
            f"with XLA_PYTHON_CLIENT_PREALLOCATE=false or a lower {share_variable()}, such as 0.4, "
            "or choose a free GPU with CUDA_VISIBLE_DEVICES. If nvidia-smi shows it free, check "
            "that the driver and CUDA's libraries suit JAX. JAX_PLATFORMS=cpu does without it."
        ) from error
