"""The comparison in four settings."""

import numpy as np
import pandas as pd
import pytest

from experiments import comparison
from fdjax.config.grid import expand

GAINS = {"IL": 0, "FL I-I": 10, "Slices A-A": 6, "Sketch A-A": -1, "HFD D-D": 2, "FL A-A": -30}


def made_up(request, data, examples):
    rows = []
    for config in expand(*(grid | {"seed": [0, 1, 2]} for grid in comparison.grids(False))):
        name = getattr(config.protocol, "__name__", config.protocol)
        scheme = name if name == "IL" else f"{name} {config.link}"
        gain = GAINS.get(scheme, 1.5) + 40 * (scheme == "FL A-A") * (config.channel_uses == 6500)
        gain -= 5 * (scheme == "Slices A-A") * (config.channel_uses + config.snr_up_db == 90)
        point = {} if name == "IL" else {n: getattr(config, n) for n in comparison.MIDDLE}
        own = {"seed": config.seed, "scheme": scheme, "accuracy": 50 + 3 * config.seed + gain}
        rows.append({"data": data, "examples": examples} | point | own)
    return pd.DataFrame(rows).drop_duplicates()


@pytest.mark.slow
def test_gains_are_paired_by_seed_and_the_papers_best_is_chosen_at_each_point(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(comparison, "simulated", made_up)
    monkeypatch.setattr(comparison, "DATA", {"one": ""})
    assert comparison.REPRODUCTION.main([f"--out={tmp_path}"]) == 0
    middle, least, points = (
        pd.read_csv(tmp_path / f"{n}.csv") for n in ("middle", "least", "points")
    )
    assert middle[middle.scheme == "Slices A-A"]["% of gap"].tolist() == [60, 60]
    np.testing.assert_allclose(points["±"], 0, atol=1e-9)
    assert least[["channel_uses", "snr_up_db", "over IL"]].values.tolist() == [[100, -10, 1]] * 2
    best = points[points.scheme == comparison.BEST].groupby("channel_uses").which.unique()
    assert [each.tolist() for each in best] == [["HFD D-D"]] * 3 + [["FL A-A"]]
