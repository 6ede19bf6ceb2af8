"""Notices a link's setting that no link of a sweep reads."""

from collections.abc import Iterator, Sequence

from fdjax.coding.analog_codes import CompressedSensing
from fdjax.config.settings import SETTINGS
from fdjax.links.analog import Analog
from fdjax.links.digital import Digital
from fdjax.links.ideal import Ideal
from fdjax.messages import tell
from fdjax.simulation.assembly import Blueprint

_COMPRESSES = "an analog link whose payload is longer than 2T"
_READERS = {
    "a digital uplink": ("allocation",),
    "a digital link": ("digital_q", "quantization_bits"),
    "an analog uplink": ("power_control",),
    "an analog link": ("scaling",),
    _COMPRESSES: (
        *("analog_sparsity", "analog_sparsity_down", "projection", "projection_seed"),
        *("decoder", "decoder_iterations"),
    ),
}


def mention_idle_settings(runs: Sequence[Blueprint]) -> None:
    """It is no error, since the same flags may extend a study to points where they do nothing."""
    present = {reader for run in runs for reader in _readers(run)}
    changed = {
        name
        for run in runs
        for name, value in run.config.given.items()
        if value != SETTINGS[name].default
    }
    for reader, names in _READERS.items():
        if reader not in present and (idle := [name for name in names if name in changed]):
            tell(f"No run here has {reader}, so {' and '.join(idle)} will have no effect.")


def _readers(run: Blueprint) -> Iterator[str]:
    for link, kinds in ((run.uplink, ("link", "uplink")), (run.downlink, ("link",))):
        if type(link) is Digital:
            yield from (f"a digital {kind}" for kind in kinds)
        elif type(link) is Analog:
            yield from (f"an analog {kind}" for kind in kinds)
            if isinstance(link.code, CompressedSensing):
                yield _COMPRESSES
        elif link is not None and type(link) is not Ideal:
            yield from _READERS  # a user's link can ask for any setting
