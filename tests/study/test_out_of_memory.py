import gc
import weakref

import jax
import jax.numpy as jnp
import pytest

import fdjax
from fdjax.runtime import batch, checkpoints, staged
from fdjax.runtime.engine import Engine
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.out_of_memory import is_out_of_memory
from fdjax.runtime.packing import Backlog, Batch
from fdjax.study import computing

pytestmark = pytest.mark.usefixtures("no_figures")

EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 17179869184 bytes."


class Cramped(Engine):
    """Runs out of memory for more than `room` runs, but only once they may have a checkpoint."""

    room, error, has_saved = 0, None, False
    tried: list
    held: list

    def load(self, states):
        state = staged.loaded(self, states)
        self.runs = len(states)
        self.tried.append(len(states))
        self.held.append(weakref.ref(state.shards.inputs))
        Cramped.has_saved = int(states[0].clock.round) > 0
        return state

    def call(self, *arguments):
        if self.runs > self.room and self.has_saved:
            error = self.error(EXHAUSTED)  # it and this frame now hold each other
            raise error
        return super().call(*arguments)


@pytest.fixture
def cramped(monkeypatch):
    is_due = checkpoints.Checkpoints.is_due

    def noting(*arguments):
        Cramped.has_saved = True
        return is_due(*arguments)

    fresh = {"room": 2, "error": jax.errors.JaxRuntimeError, "tried": [], "held": []}
    for name, value in fresh.items():
        monkeypatch.setattr(Cramped, name, value, raising=False)
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", noting)
    monkeypatch.setattr(batch, "loaded", lambda engine, states: engine.load(states))
    monkeypatch.setattr(Hardware, "engine", lambda self, _: Cramped(self.devices, in_threads=True))
    return Cramped


def saved_after(folder):
    """The round of each checkpoint."""
    return sorted(int(path.stem) for path in folder.glob("checkpoints/*/*"))


def losses(folder):
    return fdjax.load(folder, rounds=True).loss.tolist()


@pytest.fixture(scope="module")
def roomy(little, tmp_path_factory):
    out = tmp_path_factory.mktemp("roomy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
        fdjax.sweep(little, seed=range(8), max_batch=2, out=out)
    return pytest.approx(losses(out), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, MemoryError])
def test_a_batch_is_halved_with_nothing_lost(
    little, roomy, cramped, tmp_path, monkeypatch, capsys, error
):
    counts, update = [], computing.tqdm.update

    def noting(bar, count):
        update(bar, count)
        counts.append(bar.n)

    monkeypatch.setattr(computing.tqdm, "update", noting)
    cramped.error = error
    table = fdjax.sweep(little, seed=range(8), out=tmp_path, checkpoint_seconds=0)
    assert cramped.tried == [8, 4, 2, 2, 2, 2]
    assert (table.seed.tolist(), losses(tmp_path)) == (list(range(8)), roomy)
    assert counts[-1] == max(counts) == 8 * little.rounds
    assert saved_after(tmp_path) == [little.rounds] * 8
    told = capsys.readouterr().err
    assert (told.count("Memory ran out"), told.count("Resuming after round 1")) == (2, 5)


@pytest.mark.slow
def test_what_the_batch_held_is_freed_first(little, cramped, monkeypatch):
    load, alive = Cramped.load, []

    def noting(self, states):
        alive.append(any(array() is not None for array in cramped.held[:1]))
        return load(self, states)

    monkeypatch.setattr(Cramped, "load", noting)
    gc.disable()
    try:
        fdjax.sweep(little, seed=range(4))
    finally:
        gc.enable()
    assert alive == [False] * 3


@pytest.mark.slow
def test_a_sweep_that_is_stopped_in_a_half_resumes_there(
    little, roomy, cramped, tmp_path, monkeypatch, capsys
):
    save = checkpoints.Checkpoints.save

    def save_then_stop(*arguments):
        save(*arguments)
        if cramped.tried == [8, 4, 2, 2]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "save", save_then_stop)
        fdjax.sweep(little, seed=range(8), out=tmp_path, checkpoint_seconds=0)
    assert fdjax.load(tmp_path).seed.tolist() == [0, 1]
    assert saved_after(tmp_path) == [1] * 4 + [2] * 4
    capsys.readouterr()

    cramped.room, cramped.tried = 8, []
    fdjax.sweep(little, seed=range(8), out=tmp_path)
    assert (cramped.tried, losses(tmp_path)) == ([2, 4], roomy)
    told = capsys.readouterr().err
    assert [told.count(f"Resuming after round {number}") for number in (1, 2)] == [1, 1]
    assert saved_after(tmp_path) == [2] * 8


@pytest.mark.slow
def test_a_single_run_that_does_not_fit_is_an_input_error(little, cramped):
    cramped.room = 0
    with pytest.raises(fdjax.InputError, match=r"single run of IL .* lower num_devices"):
        fdjax.sweep(little, seed=range(2))
    assert cramped.tried == [2, 1]


def test_another_error_is_not_taken_for_lack_of_memory(little, cramped):
    cramped.error = lambda *_: jax.errors.JaxRuntimeError("INTERNAL: something else")
    with pytest.raises(jax.errors.JaxRuntimeError, match="something else"):
        fdjax.sweep(little, seed=range(4))
    assert cramped.tried == [4]


@pytest.mark.slow
def test_several_hosts_stop_and_name_the_size_to_give(little, cramped, monkeypatch, tmp_path):
    def on_two_hosts(*_):
        monkeypatch.setattr(jax, "process_count", lambda: 2)
        return MemoryError()

    cramped.error = on_two_hosts
    with pytest.raises(fdjax.InputError, match=r"several hosts .* max_batch=2"):
        fdjax.sweep(little, seed=range(4), out=tmp_path, checkpoint_seconds=0)
    assert saved_after(tmp_path) == [1] * 4


def test_a_checkpoint_that_finds_no_room_is_not_taken_for_damaged(tmp_path, monkeypatch):
    def no_room(*_):
        raise MemoryError

    saved = checkpoints.Checkpoints(tmp_path, ["run"], 2, 0, Hardware(tuple(jax.devices()), 0))
    saved.save(1, [jnp.ones(2)])
    monkeypatch.setattr(checkpoints.np, "load", no_room)
    with pytest.raises(MemoryError):
        saved.restore(1, [jnp.ones(2)])
    assert saved.latest() == 1


def test_later_batches_are_halved_only_if_they_are_about_as_large():
    sizes = [(5, 1000), (4, 900), (6, 300), (1, 2000)]
    batches = [Batch(list(range(runs)), "runs", memory) for runs, memory in sizes]
    backlog, taken = Backlog(batches), []
    backlog.halve(backlog.take())
    while backlog:
        taken.append(backlog.take().members)
    assert taken == [[0, 1, 2], [3, 4], [0, 1], [2, 3], [0, 1, 2, 3, 4, 5], [0]]


def test_xlas_own_error_is_known_and_a_full_disk_is_not():
    with pytest.raises(jax.errors.JaxRuntimeError) as caught:
        jnp.zeros(2**50, "uint8").block_until_ready()
    assert is_out_of_memory(caught.value)
    assert not is_out_of_memory(fdjax.InputError("Cannot write (RESOURCE_EXHAUSTED: No space)"))
