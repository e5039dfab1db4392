"""A small file cannot ask for much memory, nor run code, nor read other files."""

import bz2
import gzip
import io
import lzma
import pickle
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

from graphrecover import InputError, read_graph, read_labels
from graphrecover.io import limits

HUGE = 10**12


def written(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def csr(**changes):
    arrays = {"format": "csr", "shape": [2, 2], "data": [1.0], "indices": [1], "indptr": [0, 1, 1]}
    return written(np.savez, **arrays | changes)


def workbook(old, new):
    book = zipfile.ZipFile(
        io.BytesIO(written(pd.DataFrame({"a": [1]}).to_excel, engine="openpyxl"))
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(old, new))
    return buffer.getvalue()


DECLARATIONS = {
    "a.mtx": f"%%MatrixMarket matrix coordinate pattern general\n{HUGE} {HUGE} 1\n1 2\n",
    "entries.mtx": f"%%MatrixMarket matrix coordinate pattern general\n2 2 {HUGE}\n1 2\n",
    "dense.mtx": "%%MatrixMarket matrix array real symmetric\n1000000 1000000\n1\n",
    "a.gr": f"p tw {HUGE} 1\n1 2\n",
    "a.graph": f"{HUGE} 1\n2\n1\n",
    "a.net": f"*Vertices {HUGE}\n*Edges\n1 2\n",
    "dense.net": "*Vertices 1000000\n*Matrix\n1\n",
    "a.gal": f"{HUGE}\n1 0\n",
    "a.gwt": f"0 {HUGE} map KEY\n1 1 1\n",
    "out.a": f"% sym\n% 1 {HUGE} {HUGE}\n1 2\n",
    "a.npz": csr(shape=[HUGE, HUGE]),
    "a.npy": written(
        np.lib.format.write_array_header_1_0,
        {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)},
    ),
}


@pytest.mark.parametrize("name", DECLARATIONS)
def test_huge_declarations_are_refused_in_little_memory(name, save):
    path = save(DECLARATIONS[name], name)
    with pytest.raises(InputError, match="declare"):
        read_graph(path)  # also does the imports, which are not to be counted
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_graph(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "pack",
    [
        lambda: gzip.compress(b"1 2\n" * 2**20),
        lambda: bz2.compress(b"\n" * 2**22),
        lambda: lzma.compress(b"1 2\n" * 2**20, preset=0),
        lambda: written(np.savez_compressed, np.zeros((800, 800))),
        lambda: written(scipy.io.savemat, {"A": np.zeros((800, 800))}, do_compression=True),
        lambda: pd.DataFrame(np.zeros((2**18, 2)), columns=["a", "b"]).to_parquet(),
        lambda: workbook(b"<sheetData>", b"<sheetData>" + b" " * 2**23),
    ],
)
def test_decompression_is_limited(pack, save, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 2**16)
    with pytest.raises(InputError, match="limit on decompression"):
        read_graph(save(pack()))


@pytest.mark.parametrize(
    "content", ["[" * 5000, "graph [" + "a [" * 5000, "<graphml>" + "<a>" * 5000], ids=len
)
def test_nesting_is_limited(content, save):
    with pytest.raises(InputError, match="nesting"):
        read_graph(save(content))


def test_width_is_limited(save):
    with pytest.raises(InputError, match="columns"):
        read_labels(save("a," * 60_000))


@pytest.mark.parametrize("changes", [{"indices": [7]}, {"indptr": [0, 99, 0]}, {"data": []}])
def test_sparse_indices_are_checked(changes, save):
    with pytest.raises(InputError, match="damaged"):
        read_graph(save(csr(**changes)))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


@pytest.mark.parametrize(
    "content",
    [pickle.dumps(Trap()), written(np.save, [Trap()]), written(np.savez, [Trap()])],
    ids=["pickle", "npy", "npz"],
)
def test_nothing_is_unpickled(content, save):
    with pytest.raises(InputError, match="pickle"):
        read_graph(save(content))


@pytest.mark.parametrize("root", ["graphml", "gexf"])
def test_no_entity_is_expanded_or_fetched(root, save):
    for entity in ['"text"', f'SYSTEM "{save("text", "other.txt").as_uri()}"']:
        with pytest.raises(InputError, match="DOCTYPE"):
            read_graph(save(f"<!DOCTYPE {root} [<!ENTITY e {entity}>]><{root}>&e;</{root}>"))


def test_nor_in_a_workbook(save):
    with pytest.raises(InputError, match="DOCTYPE"):
        read_labels(save(workbook(b"<worksheet ", b'<!DOCTYPE a [<!ENTITY e "1">]><worksheet ')))


def test_what_is_no_file(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "no", "opened"), (3, "name of a file")]:
        with pytest.raises(InputError, match=message):
            read_graph(path)
