"""The checks for absent data, on the zarr and HDF5 arrays under a caller's dask or xarray array."""

from copy import copy
from typing import TYPE_CHECKING, Any

import zarr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.readers.arrays.hdf5_gaps import Hdf5Gaps
from gnrfm_scale.io.readers.arrays.zarr_chunks import checked
from gnrfm_scale.io.readers.arrays.zarr_gaps import find_gaps, is_regular
from gnrfm_scale.io.readers.arrays.zarr_store import node_name
from gnrfm_scale.io.source import is_dask_array

if TYPE_CHECKING:
    import dask.array as da

#: Where xarray's lazy arrays and dask's nodes keep what they wrap.
_INNER = ("_data", "_array", "array", "value")


def guarded(data: Any, doubts: list[str]) -> Any:
    """A copy that raises on a chunk that vanishes. Adds what is absent already to `doubts`."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, zarr.Array) and is_regular(data):
        with reading(name := node_name(data)):
            gaps = find_gaps(data, data.store, name)
        doubts += gaps.warnings(data.fill_value)
        return checked(data, data.store, gaps)
    if library == "h5py" and hasattr(data, "is_virtual"):
        with reading(name := f"{data.name} in {data.file.filename}"):
            doubts += Hdf5Gaps(data, name, data.file.driver != "fileobj").warnings
    elif is_dask_array(data):
        return _guarded_graph(data, doubts)
    elif library in ("dask", "xarray"):
        for name in _INNER:
            inner = getattr(data, name, None)
            if inner is not None:
                if (replacement := guarded(inner, doubts)) is not inner:
                    setattr(data := copy(data), name, replacement)
                break
    return data


def _guarded_graph(array: "da.Array", doubts: list[str]) -> "da.Array":
    """`from_array` and `from_zarr` put what they read from in a layer of its own."""
    graph: Any = array.dask
    layers = dict(getattr(graph, "layers", {}))
    originals = [name for name in layers if str(name).startswith("original-")]
    for name in originals:
        layers[name] = MaterializedLayer({k: guarded(v, doubts) for k, v in layers[name].items()})
    if not originals:
        return array
    graph = HighLevelGraph(layers, graph.dependencies)
    return type(array)(graph, array.name, array.chunks, meta=array._meta)
