import importlib
import sys
from pathlib import Path

import pytest

# The baselines are in examples/paper, which is not installed.
sys.path.append(str(Path(__file__).parents[2] / "examples"))


@pytest.fixture
def example(monkeypatch):
    """Imports a module of examples/, with no data folder in the environment."""
    monkeypatch.delenv("GNRFM_DATA", raising=False)
    return importlib.import_module
