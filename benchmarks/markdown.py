"""How figures and targets are printed."""

from collections.abc import Sequence

from tabulate import tabulate


def section(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], *notes: str) -> str:
    """A heading, a table, and a paragraph for each note."""
    padded = [[*row, *[""] * (len(headers) - len(row))] for row in rows]
    table = tabulate(padded, headers, tablefmt="github", disable_numparse=True)
    return "\n\n".join([f"## {title}", table, *notes])


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2f} GB"


def at_least(ratio: float, target: float) -> str:
    """A ratio's target, and whether it is met."""
    return _verdict(f"at least {target:g}×", ratio >= target)


def at_most(value: float, target: float, unit: str) -> str:
    """A limit, and whether it is met."""
    return _verdict(f"at most {target:g}{unit}", value <= target)


def _verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**not met**'}"
