"""Chooses and checks a report's path, and writes the page there."""

import os
from collections.abc import Mapping
from typing import Any

from gnrfm_scale.engine.plan import refuse_beyond
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.pieces import pieces_of
from gnrfm_scale.io.readers import read_labels
from gnrfm_scale.io.truth import warn_of_order
from gnrfm_scale.metrics import score_pieces
from gnrfm_scale.report.findings import ResultLike, findings_of
from gnrfm_scale.report.memory import page_bytes
from gnrfm_scale.report.page import SIGNATURE, render
from gnrfm_scale.report.tally import read_rows
from gnrfm_scale.sizes import parse_size


def write_report(
    result: ResultLike,
    output: str | os.PathLike[str] | None = None,
    *,
    truth: Any = None,
    key: str | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    memory_limit: str | int | None = None,
) -> str:
    """Write one self-contained HTML page, and return its path. Memory does not grow with n.

    Parameters
    ----------
    result : a fitted GNRFMClustering, or the path or URL of a result
    output : a name that ends in .html
        By default beside the result: out.zarr gives out.html.
    truth, key
        True labels, as an array or a file, which add accuracy and NMI; and the array or column of
        that file to read.
    overwrite : bool
        Replace a file that is not a report. An earlier report is always replaced.
    storage_options : dict
        fsspec options for URLs.
    memory_limit : str or int
        Such as "550MB". A page that would need more is refused before the work begins.
    """
    if key is not None and truth is None:
        raise InputError("`key` names a part of the true labels' file. Give `truth` too.")
    findings = findings_of(result, storage_options)
    target = _beside(findings.location) if output is None else Location.of(output, storage_options)
    _check_target(target, findings.location, overwrite)
    if memory_limit is not None:
        refuse_beyond(parse_size(memory_limit), page_bytes(findings), "The report")
    scores = None
    if truth is not None:
        if findings.location:
            warn_of_order(findings.location, truth, storage_options)
        true_labels = read_labels(truth, key, storage_options)
        labels = findings.columns["labels"]
        scores = score_pieces(true_labels, (read_rows(labels, rows) for rows in pieces_of(labels)))
    page = render(findings, scores)
    with target.open_whole() as stream:
        stream.write(page)
    return str(target)


def _beside(result: Location | None) -> Location:
    if result is None:
        raise InputError('This fit has no result store. Name the report, such as "report.html".')
    return Location(result.url.removesuffix(".zarr"), result.options).with_suffix(".html")


def _check_target(target: Location, result: Location | None, overwrite: bool) -> None:
    if not str(target).lower().endswith((".html", ".htm")):
        raise InputError(f"The report is a web page, so end its name in .html, unlike {target}.")
    with writing(target):
        if target.fs.isdir(target.path):
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if result and target.overlaps(str(result)):
            raise InputError(f"{target} is inside the result. Choose another place.")
        if overwrite or not target.exists():
            return
        with target.fs.open(target.path, "rb") as stream:
            is_report = stream.read(len(SIGNATURE)) == SIGNATURE.encode()
    if not is_report:
        raise InputError(
            f"{target} exists and is not a gnrfm-scale report. Give `overwrite=True` to replace it."
        )
