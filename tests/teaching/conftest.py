import numpy as np
import pandas as pd
import pytest

from gnrfm_scale import GNRFMClustering

KINDS = np.array(["cook", "paint", "sail", "farm", "print", "climb"])


class Topics:
    """Six kinds of 150 samples. They lie in pairs, which a fit of three clusters finds."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.centres = rng.normal(size=(3, 32)).repeat(2, axis=0) + 0.5 * rng.normal(size=(6, 32))
        self.y = rng.permutation(np.arange(900) % 6)
        self.X = self.draw(self.y, 1)
        self.names = KINDS[self.y]
        self.ids = [f"doc-{row:03}" for row in range(900)]
        self.texts = [f'{name}ing, "number"\n{row}' for row, name in enumerate(self.names)]
        self.frame = pd.DataFrame({"id": self.ids, "vector": list(self.X), "text": self.texts})

    def draw(self, y, seed):
        noise = np.random.default_rng(seed).normal(size=(len(y), 32))
        return (self.centres[y] + 0.3 * noise).astype("f4")

    def rows_of(self, *names, count=3):
        return np.concatenate([np.flatnonzero(self.names == it)[:count] for it in names])

    def fit(self, count, **parameters):
        options = {"text_column": "text"}
        return GNRFMClustering(count, input_options=options, **parameters).fit(self.frame)


@pytest.fixture(scope="session")
def topics():
    return Topics()


@pytest.fixture(scope="session")
def pairs(topics):
    return topics.fit(3, affinity="knn")


@pytest.fixture(scope="session")
def taught(topics, pairs):
    rows = pairs.sample(30)
    return pairs.teach(rows, topics.names[rows])
