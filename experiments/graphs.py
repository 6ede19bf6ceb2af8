"""Accuracy and disagreement on a ring, a grid and a complete graph, digital against analog.

Gossip's consensus step is the most accurate one on a seed that is not among those reported.
"""

import itertools
import sys
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import fdjax
from experiments.reproducing import (
    COLOURS,
    GUESS,
    PACKAGED,
    Findings,
    Reproduction,
    Request,
    Table,
    plot_mean,
    swept,
)
from fdjax.report.figures.style import PaperFigure
from fdjax.report.intervals import estimate
from fdjax.topology import graphs

DEVICES = 16
GRAPHS = {name: getattr(graphs, name)(DEVICES) for name in ("ring", "grid", "complete")}
# With the larger T, each of the complete graph's slots holds the 7,850 weights uncoded.
USES = [8_000, 64_000]
STEPS, CHOOSING_SEED = [1, 0.3, 0.1, 0.03, 0.01], 10**6  # above all that --seeds can give

ALONE = fdjax.Config(
    protocol="IL",
    dataset=PACKAGED,
    model="linear",
    num_devices=DEVICES,
    samples_per_device=200,
    partition="dirichlet",
    local_steps=16,
    batch_size=8,
    learning_rate=0.05,
    rounds=100,
    eval_every=5,
    test_size=1000,
)
QUICK = {"rounds": 10, "eval_every": 1, "test_size": 500}
IDEAL, LINKS = "ideal", {"ideal": "I-I", "digital": "D-I", "analog": "A-I"}
# At full power, neighbours would be weighted by their gains, and not as their copies assume.
FOR_GOSSIP: dict[str, dict[str, Any]] = {
    "digital": {"compressor": "top_k", "digital_q": "largest"},
    "analog": {"power_control": "inversion"},
}


class Case(NamedTuple):
    """An ideal link has no T, and IL has no graph either."""

    protocol: str
    graph: str = ""
    link: str = ""
    uses: int = 0

    def settings(self) -> dict[str, Any]:
        found: dict[str, Any] = {"protocol": self.protocol}
        if self.graph:
            found |= {"topology": self.graph, "link": LINKS[self.link], "preset": "tuned"}
        if self.uses:
            found |= {"channel_uses": self.uses, "snr_up_db": 10}
            found |= FOR_GOSSIP[self.link] if self.protocol == "FL" else {}
        return found


KEYS = list(Case._fields)


def simulated(request: Request, case: Case, **axes: Any) -> pd.DataFrame:
    """A row a run and scored round, with the accuracy in percent."""
    config = ALONE.replace(**case.settings(), **QUICK if request.quick else {})
    name = "_".join(map(str, filter(None, case)))
    if axes["seed"] == CHOOSING_SEED:
        name, config = f"{name}_steps", config.replace(eval_every=config.rounds)
    rounds = swept(request, name, config, **axes)
    scored = rounds[rounds["round"] % config.eval_every == 0]
    return scored.reindex(columns=["seed", "round", "consensus_step", "disagreement"]).assign(
        accuracy=(100 * scored.accuracy).fillna(GUESS),
        diverged=scored.accuracy.isna(),
        **case._asdict(),
    )


def ends(rounds: pd.DataFrame) -> pd.DataFrame:
    """The rows of the last round."""
    return rounds[rounds["round"] == rounds["round"].max()]


def chosen(trials: pd.DataFrame) -> float:
    """The step that ends with the highest accuracy, and the largest of several."""
    return float(ends(trials).sort_values(["accuracy", "consensus_step"]).consensus_step.iloc[-1])


def shape(graph: str) -> dict[str, float]:
    """A graph's spectral gap, and the slots that share T."""
    return {"gap": GRAPHS[graph].spectral_gap(), "slots": GRAPHS[graph].slots().max() + 1}


def summarised(rounds: pd.DataFrame) -> pd.DataFrame:
    """At the end. The loss against the same graph's ideal link is paired by seed."""
    groups = {Case(*key): own.set_index("seed") for key, own in ends(rounds).groupby(KEYS)}
    rows = []
    for case in map(Case._make, rounds[KEYS].drop_duplicates().to_numpy()):
        own = groups[case]
        row = case._asdict() | (shape(case.graph) if case.graph else {})
        row |= {"consensus_step": own.consensus_step.max(), "diverged": own.diverged.sum()}
        found = {"accuracy": own.accuracy, "disagreement": own.disagreement}
        if case.uses:
            found["behind"] = groups[case._replace(link=IDEAL, uses=0)].accuracy - own.accuracy
        for name, by_seed in found.items():
            row[name], row[f"{name}_ci95"], *_ = estimate(by_seed.to_numpy())
        rows.append(row | {"uses": str(case.uses or "")})
    return pd.DataFrame(rows)


def drawn(rounds: pd.DataFrame) -> Figure:
    """Gossip, with a column a graph."""
    gossip, alone = (rounds[rounds.protocol == name] for name in ("FL", "IL"))
    names = gossip.graph.unique()
    figure = PaperFigure(figsize=(10, 6.2), layout="constrained")
    panels = figure.subplots(2, len(names), squeeze=False, sharex=True, sharey="row")
    colours = dict(zip(LINKS, [COLOURS[4], *COLOURS[:2]], strict=True))
    for (upper, lower), graph in zip(panels.T, names, strict=True):
        plot_mean(upper, _by_seed(alone, "accuracy"), "0.4", ":", "IL")
        for (link, uses), own in gossip[gossip.graph == graph].groupby(["link", "uses"]):
            colour, style = colours[str(link)], "--" if uses == USES[0] else "-"
            label = f"{link}, T = {uses:,}" if uses else IDEAL
            plot_mean(upper, _by_seed(own, "accuracy"), colour, style, label)
            if (graph, link) != ("complete", IDEAL):  # which has none but rounding
                apart = _by_seed(own, "disagreement")
                lower.plot(apart.median(), style, color=colour, linewidth=1.2)
                lower.fill_between(apart.columns, apart.min(), apart.max(), fc=colour, alpha=0.15)
        title = "{}: gap {gap:.3g}, {slots} slots".format(graph.capitalize(), **shape(graph))
        upper.set(title=title, ylabel="Test accuracy (%)")
        lower.set(xlabel="Round", ylabel="Disagreement", yscale="log")
    for axes in panels.flat:
        axes.grid(axis="y")
        axes.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def find(request: Request) -> Findings:
    """Choose each consensus step, and then run the seeds. FD's few logits get the smaller T."""
    names, steps, uses = list(GRAPHS), STEPS, {"FL": USES, "FD": USES[:1]}
    if request.quick:
        names, steps, uses = ["ring", "complete"], STEPS[:2], {"FL": USES[1:]}
    cases = [
        Case(protocol, graph, *link)
        for protocol, graph in itertools.product(uses, names)
        for link in [(IDEAL, 0), *itertools.product(FOR_GOSSIP, uses[protocol])]
    ]
    trials = {
        case: simulated(request, case, seed=CHOOSING_SEED, consensus_step=steps)
        for case in cases
        if case.protocol == "FL" and case.uses
    }
    step = {case: {"consensus_step": chosen(own)} for case, own in trials.items()}
    rounds = pd.concat(
        simulated(request, case, seed=request.seeds, **step.get(case, {}))
        for case in [*cases, Case("IL")]
    )
    caption = (
        "At the end: the accuracy in percent, the disagreement, and the points by which a link is\n"
        "behind the ideal one, paired by seed. A run that has diverged counts as a guess."
    )
    tried = ["consensus_step", "accuracy", "disagreement", "diverged"]
    tables = [
        Table(name="schemes", rows=summarised(rounds), caption=caption),
        Table(name="steps", rows=ends(pd.concat(trials.values()))[[*KEYS, *tried]]),
        Table(name="rounds", rows=rounds),
    ]
    return Findings(tables=tables, figure=drawn(rounds))


def _by_seed(rounds: pd.DataFrame, column: str) -> pd.DataFrame:
    return rounds.pivot(index="seed", columns="round", values=column)


REPRODUCTION = Reproduction(
    name="graphs", title="Gossip and distillation on three graphs", find=find, seeds=5
)

if __name__ == "__main__":
    sys.exit(REPRODUCTION.main())
