"""Texts beside the vectors; top features of weighted counts; exemplars that are no copies."""

import anndata
import numpy as np
import pandas as pd
import pytest

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError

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
    assert sorted(features[scores > 0]) == [0, 1, 2, 3, 4]


def test_no_exemplar_is_a_copy_of_another():
    copies = np.repeat(X, 12, axis=0)
    for positions in GNRFMClustering(3, block_size=100).fit(copies).exemplars_:
        assert len(np.unique(copies[positions], axis=0)) == len(positions) == 10
