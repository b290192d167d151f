import re
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def figures(script, *names):
    done = subprocess.run([sys.executable, EXAMPLES / script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(re.search(rf"{name}: ([\d.]+)", done.stdout)[1]) for name in names]


def test_a_store_larger_than_the_limit_is_clustered_within_it():
    accuracy, peak = figures("larger_than_memory.py", "accuracy", "peak memory")
    assert accuracy > 0.99
    assert peak <= 600


def test_pipeline():
    assert figures("sklearn_pipeline.py", "NMI on new digits")[0] > 0.8
