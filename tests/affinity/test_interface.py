import pytest

from gnrfm_scale.affinity.registry import affinity_named, settle
from gnrfm_scale.parameters import AFFINITIES, RULES, Parameters


@pytest.mark.parametrize("name", AFFINITIES)
def test_an_affinity_has_its_name_and_only_settings_that_are_parameters(name):
    assert affinity_named(name).name == name
    assert set(affinity_named(name).setting_names()) <= RULES.keys()


def test_a_given_setting_outranks_the_search_and_that_the_default():
    affinity = settle("cosine", Parameters(3, blend=0.5), 900, blend=0.02, n_neighbors=4)
    assert (affinity.blend, affinity.n_neighbors, affinity.n_landmarks) == (0.5, 4, 900)
