import importlib
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(monkeypatch):
    """Imports a module of examples/, with no data folder in the environment."""
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.delenv("GNRFM_DATA", raising=False)
    return importlib.import_module
