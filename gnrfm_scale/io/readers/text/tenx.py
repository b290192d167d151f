"""Cell Ranger's matrices: a Matrix Market file of genes by cells, beside the names of both."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.stored import StoredSource
from gnrfm_scale.io.readers.folders import tenx_companions
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.source import Source

if TYPE_CHECKING:
    from gnrfm_scale.io.readers.text.matrix_market import MatrixFile


def _fields(file: Location, options: ReadOptions) -> Iterator[list[list[str]]]:
    for block in Lines(file, options.encoding).blocks():
        lines = (line for line in block.lines() if not line.isspace())
        yield [[cell.strip().strip('"') for cell in line.split("\t")] for line in lines]


def tenx_source(matrix: "MatrixFile", options: ReadOptions, spool: Spool) -> Source | None:
    """None for any other matrix. The cells are the samples, whatever `samples_axis` says."""
    barcodes, genes = (
        next((file for file in files if file.parent.holds(file.path.rpartition("/")[2])), None)
        for files in tenx_companions(matrix.file)
    )
    if not barcodes and not genes and "cellranger" not in matrix.comments:
        return None
    ids = None
    if barcodes:
        with spool.text() as writer:
            for rows in _fields(barcodes, options):
                writer.append(row[0] for row in rows)
        ids = writer.array(str(barcodes))
    features = [row for rows in _fields(genes, options) for row in rows] if genes else []
    n_cells, n_genes = ids.shape[0] if ids else None, len(features) if genes else None
    shape = matrix.shape
    axes = [i for i in (1, 0) if n_cells in (None, shape[i]) and n_genes in (None, shape[1 - i])]
    if not axes:
        counts = (f"{f} has {n:,} lines" for f, n in [(barcodes, n_cells), (genes, n_genes)] if f)
        raise InputError(
            f"{matrix.name} is {shape[0]:,} × {shape[1]:,}, but {' and '.join(counts)}. They must "
            "have one line for each cell and each gene, and no header."
        )
    options = replace(options, samples_axis=("rows", "columns")[axes[0]])
    source = StoredSource(matrix.spooled(axes[0], spool), options, ids)
    source.feature_names = tuple(row[:2][-1] for row in features) or None
    source.notes = (f"Read a 10x matrix of {source.n_samples:,} cells, which are the samples.",)
    if absent := [what for what, file in [("barcodes", barcodes), ("features", genes)] if not file]:
        source.warnings += (f"Found no file of {' or '.join(absent)} beside {matrix.name}.",)
    if len(kinds := {row[2] for row in features if len(row) > 2}) > 1:
        source.warnings += (
            f"{genes} has several types of feature, all used: {listing(sorted(kinds))}.",
        )
    return source
