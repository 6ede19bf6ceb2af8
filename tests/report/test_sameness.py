"""Runs that only seem alike are kept apart, and one file under two spellings is one."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.report import grid
from fdjax.study import reuse, store
from fdjax.study.records import results_table

ALONE, DISTILLED = sorted(
    store.read(Path(__file__).parents[1] / "study/format_1"),
    key=lambda record: record.settings["protocol"] != "IL",
)


def made(record, seed, accuracy, dataset="d.csv", **fingerprint):
    return dataclasses.replace(
        record,
        run=f"r{hash((record.run, seed, dataset)) % 16**12:012x}",
        settings=record.settings | {"seed": seed, "dataset": dataset},
        accuracy=accuracy,
        rounds=record.rounds | {"accuracy": [accuracy] * 2},
        fingerprint={"data": "same", "parts": {}} | fingerprint,
    )


def folder_of(path, records):
    for record in records:
        store.save(path, record)
    return path


@pytest.mark.parametrize(
    ("column", "here", "there"),
    [
        ("data_variant", {"data": "a"}, {"data": "b"}),
        ("start_variant", {"start": "a"}, {"start": "b"}),
        ("code_variant", {"program": "a", "tracer": "t"}, {"program": "b", "tracer": "t"}),
        ("parts_variant", {}, {"parts": {"training": 2}}),
    ],
)
def test_no_report_pools_runs_that_only_seem_alike(tmp_path, capsys, column, here, there):
    for name, seeds, accuracy, fingerprint in ("a", [0, 1], 0.2, here), ("b", [2, 3], 0.6, there):
        both = [made(r, s, accuracy, **fingerprint) for r in (ALONE, DISTILLED) for s in seeds]
        folder_of(tmp_path / name, both)
        folder_of(tmp_path / "copied", both)
    joined = pd.concat([fdjax.load(tmp_path / name) for name in "ab"])
    assert not capsys.readouterr().err
    copied = fdjax.load(tmp_path / "copied")
    assert "#1 in seeds [0, 1]; #2 in seeds [2, 3]" in capsys.readouterr().err
    copied.to_csv(tmp_path / "saved.csv", index=False)
    for table in (joined, copied, pd.read_csv(tmp_path / "saved.csv")):
        summary = fdjax.summary(table)
        assert all(text in summary for text in (column, "20.0", "60.0"))
        assert fdjax.compare(table, "FD", "IL").numbers["first"].tolist() == [0.2, 0.6]
    reaching = fdjax.cost_to_reach(fdjax.load(tmp_path / "copied", rounds=True), 0.5).numbers
    assert reaching[[column, "reached"]].to_numpy().tolist() == [["#1", 0], ["#2", 2]] * 2
    capsys.readouterr()
    assert main(["compare", str(tmp_path / "a"), str(tmp_path / "b"), "FD", "IL"]) == 0
    assert all(column in text for text in capsys.readouterr())


def test_figures_have_a_panel_for_each(tmp_path):
    folder_of(tmp_path, [made(ALONE, seed, 0.5, data=str(seed // 2)) for seed in range(4)])
    by_link, by_round = fdjax.load(tmp_path), fdjax.load(tmp_path, rounds=True)
    for figure in (fdjax.plot(by_link, "protocol"), fdjax.plot(by_round)):
        assert len([axes for axes in figure.axes if "data_variant" in axes.get_title()]) == 2


def test_schemes_on_different_data_are_not_compared_unannounced(tmp_path, capsys):
    folder_of(tmp_path, [made(ALONE, 0, 0.2, data="a"), made(DISTILLED, 0, 0.6, data="b")])
    assert "data_variant" in fdjax.compare(fdjax.load(tmp_path), "FD", "IL").text()
    assert "different data" in capsys.readouterr().err


def test_what_a_seed_an_upgrade_or_the_users_own_column_explains_is_no_variant():
    by_seed = [made(ALONE, seed, 0.5, program=str(seed), tracer="t") for seed in range(3)]
    upgraded = [made(ALONE, s, 0.5, program=str(s // 2), tracer=str(s // 2)) for s in range(4)]
    by_noise = results_table([made(ALONE, seed, 0.5, data=str(seed)) for seed in range(2)])
    for table in (results_table(by_seed), results_table(upgraded), by_noise.assign(noise=[1, 5])):
        assert not [name for name in grid.tidy(table) if name.endswith("_variant")]


def test_spellings_of_one_path_make_one_curve_in_which_a_seed_counts_once(tmp_path):
    spellings = ["d.csv", "./d.csv", "sub/../d.csv", str(Path("d.csv").absolute())]
    records = [made(ALONE, seed, 0.5, name) for seed, name in enumerate(spellings)]
    folder_of(tmp_path, [*records, made(ALONE, 0, 0.51, "./d.csv")])
    assert len(fdjax.load(tmp_path)) == 5
    runs = grid.tidy(fdjax.load(tmp_path))
    assert (sorted(runs.seed), set(runs.dataset)) == ([0, 1, 2, 3], {"d.csv"})
    rounds = fdjax.load(tmp_path, rounds=True)
    assert fdjax.cost_to_reach(rounds, 0.4).numbers.seeds.tolist() == [4]
    assert len(fdjax.plot(rounds).axes) == 1


def test_a_folder_is_not_taken_for_the_data_set_of_its_name():
    records = [made(ALONE, 0, 0.5, "mnist", data="a"), made(ALONE, 0, 0.6, "./mnist", data="b")]
    assert set(grid.tidy(results_table(records)).dataset) == {"mnist", "./mnist"}


@pytest.mark.slow
def test_no_spelling_of_a_path_makes_a_second_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
    Path("sub").mkdir()
    np.savez("d.npz", x=np.random.default_rng(0).normal(size=(60, 4)), y=np.arange(60) % 2)
    sizes = {"num_devices": 2, "samples_per_device": 8, "rounds": 1, "local_steps": 1}
    config = fdjax.Config(protocol="IL", model="linear", **sizes)
    (run,) = fdjax.sweep(config, dataset=["./d.npz", "d.npz"], out="out", save_models=True).run
    for name in ("d.npz", "sub/../d.npz", tmp_path / "d.npz"):
        assert fdjax.sweep(config, dataset=name, out="out").run.tolist() == [run]
    assert main(["sweep", "--config=out/study.toml", "--out=out", "--dry_run"]) == 0
    assert "1 stored in out, 0 to do" in capsys.readouterr().out
    shutil.copytree("out", "first")
    for start in ("first", "first/", "./first"):
        fdjax.sweep(config, dataset="d.npz", start=start, out="out")
    assert len(fdjax.load("out")) == 2
    assert not Path("out/superseded").exists()


def test_a_run_that_is_stored_under_two_spellings_is_judged_under_both():
    stale, stored = (made(ALONE, 0, 0.5, name, program=name) for name in ("d.csv", "./d.csv"))
    run = reuse.Run(
        stored.run, stored.settings, stored.fingerprint, {}, {}, {}, "nothing", {}, None
    )
    assert reuse.as_stored([run], [stale, stored]) == [run]
    assert reuse.as_stored([run], [stale])[0].id == stale.run
    assert reuse.examine([stale, stored], [run], None, None).stale == [stale]
