from fdjax import data
from fdjax.simulation.design import design


def test_independent_learning_takes_no_notice_of_participation(tiny):
    config = tiny.replace(protocol="IL")
    dataset = data.load(config.dataset)
    plain, absent = (design(config.replace(participation=p), dataset) for p in (1, 0))
    assert absent.parts == plain.parts
