"""A run's memory by cause, as its parts declare it, and the settings that make it large."""

import math
from collections.abc import Iterable, Iterator, Mapping

from fdjax.config.catalogue import SETTINGS, own_settings
from fdjax.config.settings import Config, resolve
from fdjax.core.machine import host_memory
from fdjax.core.parts import Footprint, InputError, unnamed
from fdjax.core.settings.declaring import parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import is_gains_file
from fdjax.core.settings.tables import TABLES
from fdjax.protocols.base import COPIES_OF_DATA
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.dealing import may_share
from fdjax.simulation.cohorts import Cohort
from fdjax.simulation.population import Population

Causes = dict[str, Footprint]

OVERESTIMATE = 32  # what parts declare is taken to be at most so many times what is needed

ORDER = "a local phase lists each step's examples"
SMALLER_MODEL = "give a smaller model"

_COPIES_OF_WEIGHTS = 5
_BYTES_A_DEVICE = 300  # for its gains, its keys and its row of results
_BYTES_AN_INDEX = 8


def declared(run: Blueprint) -> Causes:
    """What the parts say that they need. Of several answers for one cause, the largest counts."""
    found = {"each device has its own channel and results": _roster(len(run.sizes))}
    for part, info in run.asked():
        for cause, footprint in _checked(type(part).__name__, part.run_memory(info)):
            found[cause] = max(footprint, found.get(cause, footprint), key=lambda each: each.size)
    return found


def at_work(run: Blueprint) -> Causes:
    """The weights and the examples of the devices that train in a round."""
    weights = examples = 0
    for cohort in run.parts.cohorts:
        training = min(len(cohort.members), run.training)
        weights += 4 * _COPIES_OF_WEIGHTS * training * cohort.network.size
        examples += 4 * COPIES_OF_DATA * training * cohort.capacity
    example = math.prod(run.dataset.train_inputs.shape[1:])
    count = run.info().counted_by(run.training)
    return {
        "each device that trains has copies of its weights": Footprint(
            weights, ("model", count), SMALLER_MODEL
        ),
        "each device that trains has copies of its examples": Footprint(
            examples * example, ("samples_per_device", count)
        ),
    }


def order(run: Blueprint, cohort: Cohort) -> Footprint:
    """One device's order of examples, with the keys and shuffles that it is made from."""
    return Footprint(16 * cohort.steps * cohort.batch, (run.info().local_work, "batch_size"))


def total(causes: Mapping[str, Footprint]) -> int:
    """Bytes."""
    return sum(each.size for each in causes.values())


def refuse_hopeless(run: Blueprint) -> None:
    """Refuse, before it is traced, a run that no compacting and no compiler would make fit."""
    compact = run.parts._replace(population=Population(is_seated=True, one_copy=True))
    causes = declared(run._replace(parts=compact)) | at_work(run)
    causes[ORDER] = order(run, max(run.parts.cohorts, key=lambda each: each.steps * each.batch))
    if total(causes) > OVERESTIMATE * (there := host_memory()):
        raise too_large(run.config, causes, f"about {gigabytes(total(causes))}", there)


def refuse_long_lists(config: Config) -> None:
    """Refuse, before they are dealt, more examples than the machine can list."""
    sizes = [int(size) for size in str(config.samples_per_device).split("/") if size != "all"]
    if not may_share(config) and len(sizes) < 2:
        return  # the size of the data set refuses it first, and is the better reason
    each = sum(sizes) // len(sizes) if sizes and may_share(config) else 1
    size = _roster(config.num_devices).size + _BYTES_AN_INDEX * config.num_devices * each
    lists = Footprint(size, ("samples_per_device", "num_devices"))
    refuse_beyond_the_host(config, {"each device has its list of examples": lists})


def refuse_beyond_the_host(config: Config, causes: Causes) -> None:
    """Refuse what would take more bytes than the machine has."""
    if total(causes) > (there := host_memory()):
        raise too_large(config, causes, f"at least {gigabytes(total(causes))}", there)


def too_large(config: Config, causes: Causes, needed: str, room: float) -> InputError:
    """The error for a run that does not fit: its largest cause, and others that alone would not."""
    values, named, reasons = resolve(config), list[str](), list[str]()
    for cause, each in sorted(causes.items(), key=lambda item: -item[1].size):
        names = _to_blame(values, each.settings)
        if reasons and (each.size <= room or set(names) <= set(named)):
            continue
        named += [name for name in names if name not in named]
        lower = [f"lower {' or '.join(names)}"] if names else []
        remedy = ", or ".join(filter(None, [*lower, each.otherwise])) or "give a smaller run"
        reasons.append(
            f"{gigabytes(each.size)} is because {cause}. {remedy[0].upper()}{remedy[1:]}."
        )
    last = sorted(named, key=lambda name: name == "num_devices")
    given = [f"{name}={values[name]}" for name in last if values.get(name) is not None]
    subject = f"A run with {', '.join(given)}" if given else "This run"
    return InputError(
        f"{subject} needs {needed}, and {gigabytes(room)} can be used. "
        f"Of that, {' Another '.join(reasons)}"
    )


def gigabytes(size: float) -> str:
    """Bytes, as messages give them."""
    return f"{size / 1e9:,.1f} GB"


def _roster(devices: int) -> Footprint:
    return Footprint(_BYTES_A_DEVICE * devices, ("num_devices",))


def _checked(name: str, answer: Mapping[str, Footprint]) -> list[tuple[str, Footprint]]:
    try:
        found = [(cause, Footprint(*each)) for cause, each in answer.items()]
        if any(isinstance(each.settings, str) for _, each in found):
            raise TypeError
        return [(cause, each._replace(size=int(each.size))) for cause, each in found]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}.run_memory gives {answer!r:.80}. Return a dict such as "
            '{"it compares all pairs": (bytes, ["num_devices"])}.'
        ) from None


def _to_blame(values: Mapping[str, object], settings: Iterable[str]) -> list[str]:
    """Those that are above their defaults, the farthest first. If none is, all that are above 1."""
    own = own_settings(values)

    def growth(name: str) -> float:
        value, default = values.get(name), getattr((SETTINGS | own).get(name), "default", None)
        if isinstance(value, str) and value.replace("/", "").isdecimal():  # one for each device
            value = max(map(int, value.split("/")))
        if not isinstance(value, int | float):  # a word such as all
            return float(value not in (None, default) and math.inf)
        return value / max(default if isinstance(default, int | float) else 1, 1)

    names = list(dict.fromkeys(each for name in settings for each in _sizes_of(values, name, own)))
    raised = sorted((name for name in names if growth(name) > 1), key=growth, reverse=True)
    return raised or [name for name in names if values.get(name) not in (0, 1)]


def _sizes_of(values: Mapping[str, object], name: str, own: Iterable[str]) -> Iterator[str]:
    """A setting itself or, if it chooses a component, those of its settings that are counts."""
    if name not in TABLES:
        yield name
        return
    for choice in map(unnamed, SETTINGS[name].kind.entries(values[name])):
        for field, each in {} if is_gains_file(choice) else parameters(find(name, choice)).items():
            if (field in SETTINGS or field in own) and type(values.get(field, each.default)) is int:
                yield field
