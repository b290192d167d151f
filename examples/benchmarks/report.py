"""The time, memory and size of the report."""

import numpy as np
import pandas as pd
import stores
from harness import header, measure, row, run_sections, spread, store_parser
from real_sets import load

from gnrfm_scale.sizes import human


def pages(args):
    """The whole `report` command, three times. Each page stays in --folder."""
    [(X, _)] = load("banking77_minilm", args)
    texts = pd.read_csv(args.data / "banking77_texts.csv.gz").text
    table = pd.DataFrame({"text": texts[:: args.shrink], "embedding": list(X[:: args.shrink])})
    table.to_parquet(questions := args.folder / "banking77.parquet", index=False)
    header("input", "clusters", "limit", "seconds", "memory", "page")
    for store, count, limit, flags in [
        (questions, 150, "550MB", ["--text-column=text"]),
        (questions, 2000, "550MB", ["--text-column=text"]),
        (stores.blobs(args, 5000), 5000, "600MB", []),
    ]:
        count = max(2, count // args.shrink)
        result = args.folder / f"clusters-{count}.zarr"
        _run("cluster", store, result, f"--n-clusters={count}", "--overwrite", *flags)
        runs = [_run("report", result, f"--memory-limit={limit}") for _ in range(3)]
        seconds = spread([run.seconds for run in runs], np.median)
        memory = max(run.peak_memory for run in runs)
        size = result.with_suffix(".html").stat().st_size
        row(store.stem, count, limit, seconds, human(memory), human(size))


def _run(*arguments):
    return measure("-m", "gnrfm_scale", *arguments, "--json", "--quiet")


if __name__ == "__main__":
    run_sections(store_parser(__doc__), pages)
