"""FEDL's instance, the solver that it is set beside, and the command."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

from experiments import fedl


@pytest.mark.parametrize(("price", "end"), [(fedl.PRICES[0], "κ → 0"), (fedl.PRICES[-1], "κ → ∞")])
def test_the_solver_finds_the_instances_end_points(price, end):
    assert list(fedl.solved(price).values()) == pytest.approx(fedl.ENDS[end], abs=2e-6)


def test_between_them_it_finds_the_closed_forms():
    found = fedl.solved(0.5)  # no clock speed is at a limit
    assert found["seconds_compute"] == pytest.approx(np.cbrt(4e-28 * (fedl.CYCLES**3).sum()), 1e-5)
    nats = 1 + lambertw((0.5 / fedl.NOISE_OVER_GAIN_W - 1) / np.e).real
    watts = np.clip(np.expm1(nats) * fedl.NOISE_OVER_GAIN_W, 0.2, 1)
    assert (found["seconds_up"], found["joules_up"]) == pytest.approx(fedl.sending(watts), 1e-5)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_quick_commands_rounds_take_what_the_solver_says(tmp_path):
    assert fedl.REPRODUCTION.main(["--quick", f"--out={tmp_path}"]) == 0
    trade = pd.read_csv(tmp_path / "trade.csv")
    assert len(trade) == 5
    assert trade.gap.max() < 1e-4
    ends = pd.read_csv(tmp_path / "ends.csv", index_col="case")
    flat_out, fastest = ends.loc["run, no controller"], ends.loc["instance, κ → ∞"]
    assert flat_out.seconds_compute == pytest.approx(fastest.seconds_compute, 1e-5)
    assert flat_out.joules_compute == pytest.approx(1e-10 * fedl.CYCLES @ fedl.MOST_GHZ**2, 1e-5)
    assert (tmp_path / "fedl.png").exists()
