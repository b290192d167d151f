"""Files that are recognised but cannot be read.

Each function returns what the file is and what to do about it, in words that follow its name, or
None if the file is of another kind.
"""

from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.numpy_files import can_unpack
from gnrfm_scale.io.readers.input_file import InputFile
from gnrfm_scale.io.readers.text.recognition import declares_other_format, is_json_document

_OTHER_ARRAYS = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which is never loaded, since it can run code. Save the array with numpy.save"
    ),
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook. Save the sheet as CSV",
    (b"CDF\x01", b"CDF\x02"): "a netCDF-3 file. Save it as netCDF-4 or zarr",
}
#: These magic numbers are words, so they count only in a file that is not text.
_OTHER_TABLES = {
    (b"PARE",): "an encrypted Parquet file",
    (b"FEA1",): "a Feather file of version 1",
    (b"ORC\x0a", b"ORC\x00"): "an ORC file",
    (b"Obj\x01",): "an Avro file",
    (b"SQLite format 3",): "an SQLite database",
    (b"<stata_dta>",): "a Stata file",
    (b"$FL2", b"$FL3"): "an SPSS file",
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*"): "a SAS file",
    (b"FCS2.0  ", b"FCS3.0  ", b"FCS3.1  ", b"FCS3.2  "): "a flow cytometry (FCS) file",
    (b"%PDF-",): "a PDF document",
}


def other_array(file: InputFile) -> str | None:
    for marks, what in _OTHER_ARRAYS.items():
        if file.start.startswith(marks):
            return f"is {what}"
    return None


def other_table(file: InputFile) -> str | None:
    is_binary = b"\0" in file.start or not file.start.isascii()
    for marks, what in _OTHER_TABLES.items():
        if is_binary and file.start.startswith(marks):
            return f"is {what}, which is not supported. Save it as Parquet or CSV"
    return None


def other_archive(file: InputFile) -> str | None:
    """A zip archive that holds no arrays can be read only if it holds one text file."""
    if not file.is_zip:
        return None
    names = file.members
    if "xl/workbook.xml" in names or "content.xml" in names:
        return "is a spreadsheet workbook. Save the sheet as CSV"
    if any(name.endswith(".pkl") for name in names):
        return (
            "holds a pickle, which is never loaded, since it can run code. Save the array with "
            "numpy.save"
        )
    if len(names) != 1:
        return f"is an archive. Unpack it and give one of its files: {listing(names)}"
    if not can_unpack(file.archive.getinfo(names[0])):
        return "is encrypted, or packed in a way that is not supported. Unpack it"
    return None


def other_text(file: InputFile) -> str | None:
    return declares_other_format(file.lines)


def json_document(file: InputFile) -> str | None:
    if not is_json_document(file.lines):
        return None
    return (
        "is one JSON document, which cannot be streamed. Save it as JSON Lines, with one sample "
        "on each line"
    )
