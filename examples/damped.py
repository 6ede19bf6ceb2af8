r"""FL with a damped reply: a protocol with a setting of its own.

fdjax sweep --protocol=examples/damped.py:Damped --damping=0,1 \
    --model=linear --link=I-I --out=results/damped
fdjax plot results/damped --x=damping
"""

import fdjax


class Damped(fdjax.protocols.FederatedLearning):
    """Devices add (1 − damping) times the reply. At 0 this is FL, and at 1 nothing is learnt."""

    damping: float = fdjax.setting(
        0.5, "Share of the reply that is dropped", low=0, high=1, label="Damping of the reply"
    )

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, (1 - self.damping) * reply, news)
