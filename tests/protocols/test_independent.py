from fdjax import data
from fdjax.simulation.building.builder import build


def test_independent_learning_takes_no_notice_of_participation(tiny):
    config = tiny.replace(protocol="IL")
    dataset = data.load(config.dataset)
    plain, absent = (build(config.replace(participation=p), dataset) for p in (1, 0))
    assert absent.parts == plain.parts
