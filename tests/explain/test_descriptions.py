"""Texts beside the vectors; top features of weighted counts; exemplars that are no copies."""

import anndata
import numpy as np
import pandas as pd
import pytest

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.explain.moments import GroupSums
from gnrfm_scale.explain.words import WordCounter, top_words

RNG = np.random.default_rng(0)
KINDS = np.repeat(np.arange(3), 40)
X = RNG.normal(size=(3, 12))[KINDS] + 0.2 * RNG.normal(size=(120, 12))
TOPICS = "card", "überweisung", "loan"
TEXTS = [f'the "{TOPICS[kind]}",\nplease no{i}' for i, kind in enumerate(KINDS)]
WIDE = pd.DataFrame(X).add_prefix("x").assign(text=TEXTS)
NESTED = pd.DataFrame({"text": TEXTS, "vector": X.tolist()})
WRITERS = {
    "in.csv": lambda path: WIDE.to_csv(path, index=False),
    "in.parquet": NESTED.to_parquet,
    "in.feather": NESTED.to_feather,
    "in.jsonl": lambda path: NESTED.to_json(path, orient="records", lines=True),
    "in.h5ad": lambda path: anndata.AnnData(X, WIDE[["text"]].rename(index=str)).write_h5ad(path),
}


def assert_described(model):
    for positions, texts, words in zip(
        model.exemplars_, model.exemplar_texts_, model.top_words_, strict=True
    ):
        assert texts.tolist() == [TEXTS[at] for at in positions]
        assert words.tolist() == [TOPICS[KINDS[positions[0]]]]


@pytest.mark.parametrize("name", WRITERS)
def test_texts_come_from_a_file_and_through_convert(name, command, tmp_path):
    WRITERS[name](path := tmp_path / name)
    store, result, flag = tmp_path / "in.zarr", tmp_path / "out.zarr", ("--text-column", "text")
    assert command("convert", path, store, *flag)[0] == 0
    for arguments in ((path, result, *flag), (store, result, "--overwrite")):
        assert command("cluster", *arguments, "--n-clusters", 3, "--block-size", 50)[0] == 0
        assert_described(GNRFMClustering.load(result))
    assert command("predict", result, path, tmp_path / "again.zarr")[0] == 0


def test_words_follow_an_edit_without_the_input():
    model = GNRFMClustering(3, input_options={"text_column": "text"}).fit(WIDE)
    assert_described(model)
    both = {*model.top_words_[0], *model.top_words_[2]}
    assert set(model.merge([0, 2]).top_words_[0]) == both


@pytest.mark.parametrize("data", [WIDE, X])
def test_a_text_column_that_is_not_there_is_refused(data):
    with pytest.raises(InputError, match="title|text_column"):
        GNRFMClustering(3, input_options={"text_column": "title"}).fit(data)


def test_top_features_are_those_that_were_clustered_and_not_depth():
    rates = np.ones((2, 60))
    rates[0, :5] = rates[1, 5:10] = 6
    kinds = np.repeat([0, 1], 150)
    counts = np.random.default_rng(0).poisson(rates[kinds] * np.array([3, 30])[kinds, None])
    model = GNRFMClustering(2, weighting="log").fit(counts)
    shallow = model.labels_[0]
    features, scores = model.top_features_[shallow], model.top_feature_scores_[shallow]
    assert sorted(features[:5]) == [0, 1, 2, 3, 4]
    assert scores[5:].max() < scores[:5].min() / 3


def test_top_features_lead_with_what_a_cluster_has_more_of():
    # The first group has a little more of 20 features, and lacks the 12 that mark the second.
    values = np.random.default_rng(0).normal(size=(2000, 32))
    values[:1000, :20] += 0.5
    values[1000:, 20:] += 5
    features, scores = GroupSums.of(values, np.arange(2000) // 1000, 2).top_features()
    assert (features[0, :7] < 20).all() and (features[0, 7:] >= 20).all()
    assert (np.diff(scores[0, :7]) <= 0).all() and (scores[0, 7:] < -1).all()
    assert (features[1] >= 20).all()


def words_of(*clusters, most_characters=1000):
    counter = WordCounter()
    for row, texts in enumerate(clusters):
        for text in texts:
            counter.add(row, text, most_characters)
    found = top_words(*counter.counts(len(clusters)), np.array([len(it) for it in clusters]))
    return [set(row) - {""} for row in found.tolist()]


@pytest.mark.parametrize(
    ("written", "word"),
    [
        *((it, it) for it in ("खिलाड़ी", "தமிழ்நாடு", "كَتَبَ", "می\u200cخواهم", "돈", "top-up", "401k")),
        ("Re\u0301sume\u0301", "résumé"),
        ("L’Été", "l'été"),
        ("Kraftfahrzeughaftpflichtversicherung", "kraftfahrzeughaftpflichtversicherung"),
    ],
)
def test_words_are_whole_in_any_script(written, word):
    assert words_of([f"«{written}» 12।"] * 9, ["loan"] * 9) == [{word}, {"loan"}]


def test_a_text_that_is_cut_gives_no_half_word():
    assert words_of(["lost passport"] * 9, ["x"] * 9, most_characters=9)[0] == {"lost"}


def test_phrases_are_kept_but_end_at_a_sign_and_with_the_text():
    texts = ["what is the exchange rate", "exchange rate, proof of identity", "proof of identity"]
    found = words_of(texts * 5, ["lost. stolen", "lost. stolen"] * 5, ["north", "south"] * 5)
    assert found == [{"exchange rate", "proof of identity"}, {"lost", "stolen"}, {"north", "south"}]


def test_words_that_all_clusters_use_are_left_out_in_any_language():
    # The first cluster says "bitte" three times as often as the others.
    clusters = [
        [f"{'bitte' * (at < (18 if row == 0 else 6))} thema{row}" for at in range(20)]
        for row in range(8)
    ]
    assert words_of(*clusters) == [{f"thema{row}"} for row in range(8)]


def test_texts_without_words_have_none():
    assert words_of(["", "12"], ["?"], []) == [set(), set(), set()]


def test_no_exemplar_is_a_copy_of_another():
    copies = np.repeat(X, 12, axis=0)
    for positions in GNRFMClustering(3, block_size=100).fit(copies).exemplars_:
        assert len(np.unique(copies[positions], axis=0)) == len(positions) == 10
