import numpy as np

from gnrfm_scale.partition.growth import Inherited


def test_a_part_that_takes_most_of_an_old_cluster_is_no_new_kind():
    """Two old clusters of 100 earlier landmarks and 20 new ones, which part at 5 and at 90."""
    is_earlier = np.tile(np.arange(120) < 100, 2)
    inherited = Inherited(np.repeat([0, 1], 120), np.zeros(240), is_earlier)
    found = np.repeat([0, 1, 2, 3], [5, 115, 90, 30])
    assert inherited._are_new_kinds(found, np.ones(240)).tolist() == [False, False, False, True]
