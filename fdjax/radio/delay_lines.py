"""The tapped delay lines of 3GPP TR 38.901."""

from fdjax.radio.fading import Rayleigh

TdlA = TdlC = Rayleigh
