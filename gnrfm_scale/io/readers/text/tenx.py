"""The names beside a Matrix Market file of genes and cells, as Cell Ranger writes them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.metadata import Metadata
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.layout import Layout
from gnrfm_scale.io.readers.arrays.single_cell import mixed_types
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray, StoredSource
from gnrfm_scale.io.readers.folders import tenx_companions
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.source import Source


def _fields(file: Location, options: ReadOptions) -> Iterator[list[list[str]]]:
    for chunk in Lines(file, options.encoding).chunks():
        lines = (line for line in chunk.lines() if not line.isspace())
        yield [[cell.strip().strip('"') for cell in line.split("\t")] for line in lines]


def named_source(
    file: Location,
    shape: tuple[int, int],
    open_along: Callable[[int], StoredArray],
    is_cell_rangers: bool,
    options: ReadOptions,
    spool: Spool,
) -> Source:
    """Where names lie beside it, the cells are the samples, whatever `samples_axis` says."""
    barcodes, genes = (
        next(filter(Location.is_visible, files), None) for files in tenx_companions(file)
    )
    ids = None
    doubts = []
    if barcodes:
        with spool.text() as writer:
            for rows in _fields(barcodes, options):
                writer.append(row[0] for row in rows)
        ids = writer.array(str(barcodes))
    features = [row for rows in _fields(genes, options) for row in rows] if genes else []
    n_cells = ids.shape[0] if ids else None
    n_genes = len(features) if genes else None
    axes = [i for i in (1, 0) if n_cells in (None, shape[i]) and n_genes in (None, shape[1 - i])]
    if not axes:
        counts = (f"{f} has {n:,} lines" for f, n in [(barcodes, n_cells), (genes, n_genes)] if f)
        doubts.append(
            f"{file} is {shape[0]:,} × {shape[1]:,}, but {' and '.join(counts)}. To name its "
            "cells and genes, they must have one line for each, and no header."
        )
        if file.name.partition(".mtx")[0].endswith("matrix"):
            raise InputError(doubts[0])
    if not axes or not (barcodes or genes or is_cell_rangers):
        matrix = open_along(Layout.of(shape, options, str(file)).axis)
        return StoredSource(matrix, options, Metadata(warnings=tuple(doubts)))
    cell_axis = axes[0]
    if absent := [what for what, file in [("barcodes", barcodes), ("features", genes)] if not file]:
        doubts.append(f"Found no file of {' or '.join(absent)} beside {file}.")
    doubts += mixed_types((row[2] for row in features if len(row) > 2), genes)
    metadata = Metadata(
        ids=ids,
        # A gene's name is in the second column, after its id, if there are two.
        feature_names=tuple(row[:2][-1] for row in features) or None,
        notes=(f"Read a 10x matrix of {shape[cell_axis]:,} cells, which are the samples.",),
        warnings=tuple(doubts),
    )
    options = replace(options, samples_axis="columns" if cell_axis else "rows")
    return StoredSource(open_along(cell_axis), options, metadata)
