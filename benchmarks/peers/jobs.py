"""Times a PyTorch peer on one process's share of the devices."""

import pkgutil
from collections.abc import Sequence

import torch

from benchmarks.peers.base import Peer
from benchmarks.timing import repeat
from benchmarks.work import Variant, Weights, Work

# By name, so that pfl's imports count towards no other peer's memory.
_CLASSES = {
    "PyTorch loop": "loop:Loop",
    "PyTorch grouped": "grouped:Grouped",
    "pfl": "federated:Pfl",
}


def has_cuda() -> bool:
    return torch.cuda.is_available()


def try_out(
    name: str, trials: Sequence[tuple[Work, Variant]], accelerator: str
) -> list[list[float]]:
    """The seconds of each trial's repeats."""
    return [repeat(_peer(name, work, variant, accelerator).run) for work, variant in trials]


def measure(
    name: str, work: Work, variant: Variant, accelerator: str
) -> tuple[list[float], float | Weights]:
    """The seconds of each repeat, and the outcome."""
    peer = _peer(name, work, variant, accelerator)
    return repeat(peer.run), peer.outcome()


def accuracy(work: Work, variant: Variant) -> float:
    """The accuracy of the work's weights."""
    return _peer("PyTorch loop", work, variant, "cpu").accuracy()


def _peer(name: str, work: Work, variant: Variant, accelerator: str) -> Peer:
    torch.set_num_threads(variant.threads)
    torch.backends.cudnn.benchmark = True
    torch.backends.cudnn.allow_tf32 = False  # fdjax computes in full float32 too
    kind = pkgutil.resolve_name(f"benchmarks.peers.{_CLASSES[name]}")
    return kind(work, variant, "cuda" if accelerator == "gpu" else "cpu")
