"""Fig. 3 of the paper: accuracy against the uplink SNR, with the downlink's 10 dB above it.

With `--preset=fair` it runs that preset's own scheme beside IL, in place of the paper's grid.
"""

import sys

from fdjax.cli import Experiment

EXPERIMENT = Experiment(
    name="sweep_snr",
    title="Accuracy against SNR",
    x="snr_up_db",
    grid={
        "protocol": ["IL", "FL", "FD", "HFD"],
        "link": ["D-D", "D-A", "A-D", "A-A"],
        "snr_up_db": [-10, -5, 0, 5, 10, 15, 20],
    },
    quick={"link": ["D-D", "A-A"], "snr_up_db": [-10, 5, 20], "test_size": 2000},
)

if __name__ == "__main__":
    sys.exit(EXPERIMENT.main())
