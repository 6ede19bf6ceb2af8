"""Counts launches in the compiler's list of thunks, which is what the runtime goes through."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_LINE = re.compile(r"^( *)(?:\d+: k(\w+)|(condition|body):)", re.MULTILINE)
_GROUPS = {"CommandBuffer", "While", "Conditional", "Sequential", "body", "DynamicSliceFusion"}


class Thunk(NamedTuple):
    """A kernel, copy or library call, or a group of thunks."""

    kind: str
    inner: list["Thunk"]

    @property
    def kernels(self) -> int:
        """What the GPU runs, with each loop's body counted once."""
        return sum(each.kernels for each in self._run) if self.kind in _GROUPS else 1

    @property
    def launches(self) -> int:
        """What the host starts. A command buffer, which is a CUDA graph, is one launch.

        A slice whose address the host works out is another, since the graph must be changed for it.
        """
        if self.kind == "CommandBuffer":
            return 1 + sum(each.kind == "DynamicSliceFusion" for each in self.inner)
        return sum(each.launches for each in self._run) if self.kind in _GROUPS else 1

    @property
    def step(self) -> "Thunk | None":
        """The body of the loop with the most kernels."""
        return max(self._bodies(), key=lambda body: body.kernels, default=None)

    @property
    def _run(self) -> list["Thunk"]:
        """The condition of a loop with a known number of steps is never run."""
        return [each for each in self.inner if each.kind != "condition"]

    def _bodies(self) -> Iterator["Thunk"]:
        for each in self.inner:
            yield from [each] if each.kind == "body" else each._bodies()


def parse(dump: str) -> Thunk:
    """A program, from a dump in which indentation shows what is inside what."""
    program = Thunk("Sequential", [])
    open_groups = [(-1.0, program)]
    for indent, kind, label in _LINE.findall(dump):
        depth: float = len(indent)
        if label:  # labels are not indented reliably
            while open_groups[-1][1].kind != "While" or len(open_groups[-1][1].inner) == 2:
                open_groups.pop()
            depth = open_groups[-1][0] + 0.5
        while open_groups[-1][0] >= depth:
            open_groups.pop()
        thunk = Thunk(kind or label, [])
        open_groups[-1][1].inner.append(thunk)
        open_groups.append((depth, thunk))
    return program
