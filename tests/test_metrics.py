import numpy as np
import pytest
from sklearn.metrics import normalized_mutual_info_score

from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score, score_pieces


def test_accuracy_uses_the_best_one_to_one_match_and_leaves_out_skipped_samples():
    scores = score(list("aaabbbc"), [1, 1, 0, 0, 0, 2, -1])
    assert (scores.accuracy, scores.n_samples, scores.n_skipped) == (4 / 6, 6, 1)


def test_pieces_of_any_size_give_scikit_learns_nmi():
    true, predicted = np.random.default_rng(0).integers(5, size=(2, 200))
    scores = score_pieces(np.array_split(true, 7), np.array_split(predicted, 3))
    assert scores.nmi == pytest.approx(normalized_mutual_info_score(true, predicted))


def test_different_lengths_are_refused_with_both():
    with pytest.raises(InputError, match="5 true labels but 3 predicted"):
        score_pieces([np.zeros(4), np.zeros(1)], [np.zeros(3)])
