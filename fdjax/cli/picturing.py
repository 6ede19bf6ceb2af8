"""`fdjax plot --partition`, `--cell` and `--timeline`: pictures made from the runs' settings."""

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
from absl.flags import FlagValues
from matplotlib.figure import Figure

from fdjax import api, report
from fdjax.config.catalogue import OWNERS, SETTINGS, own_settings
from fdjax.config.settings import Config, dataset_settings, resolve
from fdjax.core import InputError
from fdjax.core.settings.declaring import DATA
from fdjax.data.reading import READING, load_dataset
from fdjax.report.figures.cell import draw_cell
from fdjax.report.figures.style import paper_style
from fdjax.report.figures.timeline import draw_timeline
from fdjax.report.labels import elide
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import sited
from fdjax.simulation.timeline import timeline_of
from fdjax.study.records import Record
from fdjax.study.result import stored_config, stored_result

Pictures = Iterator[tuple[str, Figure]]  # with the names of their files

_DEALING = [name for name in SETTINGS if SETTINGS[name].group == DATA and name != "test_size"]
_PLACING = ["num_devices", "topology", "edge_probability", "range_m", "edge_servers"]
_PLACING += ["distances_m", "cell_radius_m", "min_distance_m"]
_MOST_PICTURES = 12


def draw_pictures(
    directory: Path, records: Sequence[Record], kind: str, asked: FlagValues
) -> Iterator[str]:
    """Write the pictures of one kind, and give each one's name once it is written."""
    if asked.run is not None:
        records = [api.chosen_record(directory, records, asked.run)]
    records = sorted(records, key=lambda record: record.settings["seed"])
    for name, figure in _KINDS[kind](directory, records, asked):
        report.save_figure(figure, directory / name)
        yield name


def _cells(directory: Path, records: Sequence[Record], asked: FlagValues) -> Pictures:
    for name, record, title in _ways("cell", records, _PLACING, asked):
        config = _with_its_arrays(directory, record)
        site = sited(Filler(config))
        for column, values in site.columns.items():
            _check(record, values, record.devices.get(column, values), "cell")
        yield name, draw_cell(site, resolve(config), title=title, style=asked.style)


def _timelines(directory: Path, records: Sequence[Record], asked: FlagValues) -> Pictures:
    if not (timed := [record for record in records if "seconds" in record.rounds]):
        raise InputError(
            "No run here has a clock, so its rounds take no time. Sweep with cpu_hz, bandwidth_hz "
            "or distances."
        )
    settings = {name: None for record in timed for name in record.given if name != "seed"}
    for name, record, title in _ways("timeline", timed, settings, asked):
        config = _as_it_ran(_with_its_arrays(directory, record), record, "timeline")
        times = timeline_of(config, asked.rounds)
        seconds = np.diff(times.rounds)[:, 0]
        _check(record, seconds, record.rounds["seconds"][: len(seconds)], "timeline")
        yield name, draw_timeline(times, title=title, style=asked.style)


def _ways(
    kind: str, records: Sequence[Record], settings: Collection[str], asked: FlagValues
) -> Iterator[tuple[str, Record, str]]:
    """The first run with each combination of the settings, with its file's name and its title."""
    ways: dict[tuple[str, ...], Record] = {}
    for record in records:
        ways.setdefault(tuple(str(record.settings.get(name)) for name in settings), record)
    if len(ways) > _MOST_PICTURES:
        raise InputError(
            f"These runs would make {len(ways)} pictures, and at most {_MOST_PICTURES} are drawn. "
            "Choose one with --run, and an id from the `run` column of results.csv."
        )
    by_setting = zip(settings, zip(*ways, strict=True), strict=True)
    varying = [name for name, values in by_setting if len(set(values)) > 1]
    for record in ways.values():
        name = kind + f"_{record.run}" * (len(ways) > 1 or asked.run is not None)
        values = {n: record.settings.get(n) for n in [*varying, "seed"]}
        own = ", ".join(f"{n} = {elide(str(x), 40)}" for n, x in values.items() if x is not None)
        # In a paper, the caption takes the place of the settings.
        is_told = asked.style == "default" and (varying or not asked.title)
        title = "\n".join(filter(None, [asked.title, own if is_told else ""]))
        yield name + f"_{asked.style}" * (asked.style != "default"), record, title


def _with_its_arrays(directory: Path, record: Record) -> Config:
    """A run's settings, with a graph and a start that the folder keeps, and none of its code."""
    names = [n for n in ("topology", "start") if n in record.kept and not record.is_own(n)]
    given = stored_result(directory, record, {}).config.given if names else {}
    return stored_config(record, {name: given[name] for name in names})


def _check(record: Record, found: np.ndarray, stored: object, kind: str) -> None:
    """Nothing is stored from the round on which a run diverged."""
    stored = np.array(stored, float)
    if not (np.isclose(found, stored, rtol=1e-3, atol=0) | np.isnan(stored)).all():
        raise InputError(
            f"The settings of run {record.run} no longer give the {kind} that it had, so that "
            "cannot be drawn. Run the sweep again."
        )


def _partitions(_: Path, records: Sequence[Record], asked: FlagValues) -> Pictures:
    """One heat map for each way of dealing the data."""
    ways: dict[Config, Record] = {}
    for record in records:
        ways.setdefault(_dealing(record), record)
    untitled = [name for name in _DEALING if name not in ("partition", *OWNERS)]
    varying = [name for name in untitled if len({getattr(way, name) for way in ways}) > 1]
    names = [f"partition_{n + 1}" for n in range(len(ways))] if len(ways) > 1 else ["partition"]
    for name, (way, record) in zip(names, ways.items(), strict=True):
        figure = api.plot_partition(_as_it_ran(way, record, "partition"))
        lines = [figure.get_suptitle(), *(f"{n} = {record.settings[n]}" for n in varying)]
        if asked.title:
            lines = [asked.title, *lines] if len(ways) > 1 else [asked.title]
        with paper_style():
            figure.suptitle("\n".join(lines))
        yield name, figure


def _dealing(record: Record) -> Config:
    """The settings that decide who holds what."""
    config = stored_config(record, {})
    names = (*_DEALING, *own_settings({"partition": config.partition}))
    return Config(**{name: value for name, value in config.given.items() if name in names})


def _as_it_ran(config: Config, record: Record, kind: str) -> Config:
    """Some of a run's settings, with its seed and the very data that it had."""
    if config.dataset == f"arrays-{record.fingerprint['data'][:8]}":
        raise InputError(
            "These runs had their data as arrays, which the folder does not hold. "
            f"Draw the {kind} in Python, with fdjax.plot_{kind}(config)."
        )
    dataset = load_dataset(**dataset_settings(config))
    if dataset.checksum != record.fingerprint["data"]:
        raise InputError(
            f"{config.dataset} has changed since these runs, so their {kind} cannot be drawn. "
            "Restore it, or run the sweep again."
        )
    read = READING.keys() - own_settings(config.given)
    kept = {name: value for name, value in config.given.items() if name not in read}
    kept |= {"dataset": dataset, "seed": record.settings["seed"]}
    return Config(**kept)


_KINDS: dict[str, Callable[[Path, Sequence[Record], FlagValues], Pictures]] = {
    "partition": _partitions,
    "cell": _cells,
    "timeline": _timelines,
}
