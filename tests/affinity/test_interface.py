import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gnrfm_scale.affinity.base import Links, Placement
from gnrfm_scale.affinity.registry import affinity_named, restore_embedder, settle
from gnrfm_scale.parameters import AFFINITIES, RULES, Parameters
from gnrfm_scale.spectral.rows import unit_rows


@pytest.mark.parametrize("name", AFFINITIES)
def test_an_affinity_places_samples_alike_once_restored(name):
    assert affinity_named(name).name == name
    assert set(affinity_named(name).setting_names()) <= RULES.keys()
    rows = unit_rows(np.random.default_rng(0).standard_normal((80, 6)))
    affinity = settle(name, Parameters(3), 60)
    embedder = affinity.fit(
        affinity.summarise(rows[:60], np.ones(60), 0), 5, complete=False
    ).embedder
    restored = restore_embedder(embedder.kind, embedder.record())
    assert embedder.place(rows).embedding.shape == (80, 5)
    assert_array_equal(restored.place(rows).embedding, embedder.place(rows).embedding)


def test_a_given_setting_outranks_the_search_and_that_the_default():
    affinity = settle("cosine", Parameters(3, blend=0.5), 900, blend=0.02, n_neighbors=4)
    assert (affinity.blend, affinity.n_neighbors, affinity.n_landmarks) == (0.5, 4, 900)


def test_a_placement_keeps_its_links_in_a_record():
    links = Links(np.array([[2, 0]]), np.array([[0.75, 0.25]]))
    restored = Placement.from_record(Placement(np.ones((1, 3)), links).record())
    assert restored.links.indices.tolist() == [[2, 0]]
    assert restored.links.weights.tolist() == [[0.75, 0.25]]
