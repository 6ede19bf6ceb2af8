"""The six claims of Ahn, Simeone and Kang (arXiv 2002.01337), as comparisons between runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import pandas as pd

from fdjax.paper.grids import LINKS
from fdjax.report import grid
from fdjax.report.intervals import Estimate, estimate

SMALL_T = 500
LOW_SNR_DB = -5
CLOSE_POINTS = 5
FEWEST_SEEDS = 3

METHOD = f"""\
## Method

The claims are those of Ahn, Simeone and Kang (arXiv 2002.01337). Each rests on differences in
test accuracy, in percentage points, paired by seed, with 95% t intervals (not adjusted for their
number). Protocols are compared on the same link, and links within a protocol, over the paper's
protocols and links only. A pair with a diverged run is left out.

A claim **holds** if every interval that it needs is on its side (✓), **fails** if one is wholly on
the other (✗), and is otherwise **inconclusive**. An interval needs at least {FEWEST_SEEDS} seeds.
Small T is {SMALL_T} or less, low SNR is {LOW_SNR_DB} dB or less on the uplink, and close is within
{CLOSE_POINTS} points. Claims 1 to 4 need a sweep over T, and 5 and 6 a sweep over SNR. A claim
cannot hold unless every protocol, link and range that it names was run."""

Verdict = Literal["holds", "fails", "inconclusive"]


class Comparison(NamedTuple):
    """That one curve is above another (or close to it) wherever x is at most `up_to`."""

    first: tuple[str, str]  # protocol, link
    second: tuple[str, str]
    up_to: float = float("inf")
    close: bool = False


class Claim(NamedTuple):
    """A statement about a sweep over x. `needs` takes the protocols and links that were run."""

    text: str
    x: str
    needs: Callable[[Sequence[str], Sequence[str]], list[Comparison]]


def differences(
    runs: pd.DataFrame, x: str, comparison: Comparison
) -> dict[grid.Value, Estimate | None]:
    """First minus second in points, paired by seed, at each x that the comparison is about.

    None marks a point at which the two curves were not run with a seed in common.
    """
    rows = grid.rows(runs, [*grid.CURVE, x, "seed", "accuracy"])
    first, second = (
        {row[2:4]: row[4] for row in rows if row[:2] == curve}
        for curve in (comparison.first, comparison.second)
    )
    gaps = defaultdict(list)
    for (at, seed), accuracy in first.items():
        if (at, seed) in second:
            gaps[at].append(100 * (accuracy - second[at, seed]))
    values = [at for at in grid.levels(row[2] for row in rows) if at <= comparison.up_to]
    return {at: estimate(gaps[at]) if at in gaps else None for at in values}


def judge(difference: Estimate | None, close: bool) -> Verdict:
    """Which side of a claim one interval is on."""
    if difference is None or difference.seeds < FEWEST_SEEDS:
        return "inconclusive"
    # Rounded so that a gap of exactly 0 or 5 points is not decided by floating-point error.
    low = round(difference.mean - difference.half_width, 9)
    high = round(difference.mean + difference.half_width, 9)
    if close:
        holds = low >= -CLOSE_POINTS and high <= CLOSE_POINTS
        fails = low > CLOSE_POINTS or high < -CLOSE_POINTS
    else:
        holds, fails = low > 0, high < 0
    return "holds" if holds else "fails" if fails else "inconclusive"


def _distillation_wins(links: Sequence[str], up_to: float) -> list[Comparison]:
    return [Comparison((p, link), ("FL", link), up_to) for p in ("FD", "HFD") for link in links]


def _hybrid_wins(links: Sequence[str]) -> list[Comparison]:
    return [Comparison(("HFD", link), ("FD", link)) for link in links]


def _analog_wins(protocols: Sequence[str], up_to: float = float("inf")) -> list[Comparison]:
    others = [link for link in LINKS if link != "A-A"]
    return [Comparison((p, "A-A"), (p, link), up_to) for p in protocols for link in others]


def _links_are_close(protocols: Sequence[str]) -> list[Comparison]:
    pairs = list(combinations(reversed(LINKS), 2))
    return [Comparison((p, one), (p, other), close=True) for p in protocols for one, other in pairs]


CLAIMS = (
    Claim(
        "FD and HFD beat FL at small T",
        "channel_uses",
        lambda _, links: _distillation_wins(links, SMALL_T),
    ),
    Claim("HFD beats FD at every T", "channel_uses", lambda _, links: _hybrid_wins(links)),
    Claim(
        "For FL, A-A is the best of the four links", "channel_uses", lambda *_: _analog_wins(["FL"])
    ),
    Claim(
        "For FD and HFD the four links are close, with A-A ahead at small T",
        "channel_uses",
        lambda *_: _links_are_close(["FD", "HFD"]) + _analog_wins(["FD", "HFD"], SMALL_T),
    ),
    Claim(
        "FD and HFD beat FL at low SNR, and HFD beats FD at every SNR",
        "snr_up_db",
        lambda _, links: _distillation_wins(links, LOW_SNR_DB) + _hybrid_wins(links),
    ),
    Claim(
        "A-A is best at low SNR",
        "snr_up_db",
        lambda protocols, _: _analog_wins(protocols, LOW_SNR_DB),
    ),
)
