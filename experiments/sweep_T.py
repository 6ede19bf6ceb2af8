"""Fig. 2 of the paper: accuracy against the number of channel uses.

With `--preset=fair` it runs that preset's own scheme beside IL, in place of the paper's grid.
"""

import sys

from fdjax.cli import Experiment

EXPERIMENT = Experiment(
    name="sweep_T",
    title="Accuracy against channel uses",
    x="channel_uses",
    grid={
        "protocol": ["IL", "FL", "FD", "HFD"],
        "link": ["D-D", "D-A", "A-D", "A-A"],
        "channel_uses": [100, 500, 1000, 1500, 2500, 4500, 6500],
    },
    quick={"link": ["D-D", "A-A"], "channel_uses": [100, 500, 2500], "test_size": 2000},
)

if __name__ == "__main__":
    sys.exit(EXPERIMENT.main())
