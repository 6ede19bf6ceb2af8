"""The text of claims.md: a verdict on each of the paper's claims, with its evidence."""

from typing import NamedTuple

import pandas as pd
from tabulate import tabulate

from fdjax.paper.claims import CLAIMS, FEWEST_SEEDS, METHOD, Claim, Comparison, differences, judge
from fdjax.paper.grids import LINKS, PROTOCOLS
from fdjax.report import grid
from fdjax.report.intervals import Estimate
from fdjax.report.tables.markup import as_markdown

Evidence = dict[Comparison, dict[grid.Value, Estimate | None]]

_NOT_COVERED = "not covered"
_PLACES = {"channel_uses": "T = {}", "snr_up_db": "SNR = {} dB"}
_MARKS = {"holds": " ✓", "fails": " ✗", "inconclusive": ""}


class _Finding(NamedTuple):
    where: str
    verdict: str
    remark: str
    details: list[str]


def claims(table: pd.DataFrame) -> str:
    """Judge each claim that the runs cover, in Markdown.

    A claim is judged apart for each combination of the other settings that vary.
    """
    runs = grid.tidy(table)
    runs = runs[~grid.lacking(runs, "accuracy")]  # the claims are about classification
    sweeps = {x: _sweeps(runs, x) for x in _PLACES}
    overview, sections = [], []
    for number, claim in enumerate(CLAIMS, start=1):
        findings = [_examine(claim, panel) for panel in sweeps[claim.x]]
        whose = "" if runs["protocol"].isin(["FL", "FD", "HFD"]).any() else " of FL, FD and HFD"
        unswept = _Finding("", _NOT_COVERED, f"needs a sweep{whose} over `{claim.x}`", [])
        for where, verdict, remark, details in findings or [unswept]:
            name = f"{number}. {claim.text}" + (f" ({as_markdown(where)})" if where else "")
            overview.append([name, verdict, remark])
            if details:
                sections += [f"## {name}: {verdict}", *details]
    verdicts = _markdown(overview, ["claim", "verdict", "why"])
    return "\n\n".join(["# The paper's claims", verdicts, METHOD, *sections]) + "\n"


def _sweeps(runs: pd.DataFrame, x: str) -> list[grid.Panel]:
    """The panels in which the paper's protocols and links were run at several values of x."""
    ours = runs[runs["protocol"].isin(PROTOCOLS) & runs["link"].isin(LINKS)]
    if x not in grid.swept(ours):
        return []
    panels = grid.panels(ours[~ours[x].map(lambda at: isinstance(at, str))], x)
    return [panel for panel in panels if len(grid.levels(panel.runs[x])) > 1]


def _examine(claim: Claim, panel: grid.Panel) -> _Finding:
    runs, x = panel.runs, claim.x
    needed = claim.needs(grid.levels(runs["protocol"]), grid.levels(runs["link"]))
    evidence = {comparison: differences(runs, x, comparison) for comparison in needed}
    gaps = _gaps(evidence, runs, x)
    made = [(c, at, d) for c, row in evidence.items() for at, d in row.items() if d is not None]
    if not made:
        return _Finding(panel.label, _NOT_COVERED, f"needs {gaps}", [])

    sides = [judge(difference, comparison.close) for comparison, _, difference in made]
    broken = [point for point, side in zip(made, sides, strict=True) if side == "fails"]
    settled = not gaps and set(sides) == {"holds"}
    verdict = "fails" if broken else "holds" if settled else "inconclusive"

    remarks = [f"of {len(made)} comparisons, {sides.count('holds')} for and {len(broken)} against"]
    if all(d.seeds < FEWEST_SEEDS for *_, d in made):
        remarks = []
    if any(d.seeds + d.diverged < FEWEST_SEEDS for *_, d in made):
        remarks.append(f"too few seeds: run with `--seeds={FEWEST_SEEDS}` or more")
    if any(d.diverged for *_, d in made):
        remarks.append("diverged runs are left out")
    if gaps:
        remarks.append(f"also needs {gaps}")

    details = []
    if broken:
        lines = [f"- {_name(c)} at {_PLACES[x].format(at)}: {_gap(d)}" for c, at, d in broken]
        details += ["The points that break it:", "\n".join(lines)]
    details += ["First minus second, in points:", _evidence_table(evidence, x)]
    if moving := grid.followers(runs, x):
        names = as_markdown(", ".join(moving))
        details.append(f"Also changing with `{x}`, the protocol or the link: {names}.")
    return _Finding(panel.label, verdict, "; ".join(remarks), details)


def _gaps(evidence: Evidence, runs: pd.DataFrame, x: str) -> str:
    """What a claim needs that was not run, or nothing."""
    curves = [curve for comparison in evidence for curve in (comparison.first, comparison.second)]
    gaps = grid.levels(
        {name for curve in curves for name in curve} - {*runs["protocol"], *runs["link"]}
    )
    gaps += sorted({f"{_PLACES[x].format(c.up_to)} or less" for c in evidence if not evidence[c]})
    if not gaps and any(None in row.values() for row in evidence.values()):
        return "both sides of every comparison, run with the same seeds"
    return ", ".join(gaps)


def _evidence_table(evidence: Evidence, x: str) -> str:
    shown = {c: row for c, row in evidence.items() if any(row.values())}
    values = grid.levels(at for row in shown.values() for at in row)
    rows = [
        [_name(c), *(_cell(row[at], c.close) if at in row else "" for at in values)]
        for c, row in shown.items()
    ]
    return _markdown(rows, ["comparison", *map(_PLACES[x].format, values)])


def _name(comparison: Comparison) -> str:
    (protocol, link), (other_protocol, other_link) = comparison.first, comparison.second
    relation = "≈" if comparison.close else ">"
    if link == other_link:
        return f"{protocol} {relation} {other_protocol} over {link}"
    return f"{link} {relation} {other_link} for {protocol}"


def _cell(difference: Estimate | None, close: bool) -> str:
    if difference is None:
        return "not run"
    return _gap(difference) + _MARKS[judge(difference, close)]


def _gap(difference: Estimate) -> str:
    return difference.text(".2f", sign="+", fewest=FEWEST_SEEDS)


def _markdown(rows: list[list[str]], headers: list[str]) -> str:
    return tabulate(rows, headers, tablefmt="github", disable_numparse=True)
