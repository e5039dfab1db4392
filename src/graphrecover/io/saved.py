"""`load`: a fit or a surface, from the file that `save` wrote."""

import json
from typing import Any

from graphrecover.errors import InputError, collected_warnings
from graphrecover.io.formats.arrays import npy_array
from graphrecover.io.limits import check_grid, check_nodes
from graphrecover.io.source import Source, members, opened, refusing_damage
from graphrecover.linalg.guard import guarded
from graphrecover.paths import FilePath
from graphrecover.tasks.archive import FORMAT, HEADER, VERSION, decoded
from graphrecover.tasks.fill.record import plan_from
from graphrecover.tasks.fill.result import Fit
from graphrecover.tasks.interpolate.record import samples_from
from graphrecover.tasks.interpolate.result import Surface


def load(path: FilePath) -> Fit | Surface:
    """The `Fit` or the `Surface` that was saved, with the same answers and with no search.

    The file holds only data, so no code in it can run.

    Args:
        path: A file that `save` or ``--save`` wrote, in this release or an earlier one.

    Raises:
        InputError: The file is of another kind, damaged, too large, or from a later release.

    Example:
        >>> import pathlib, tempfile
        >>> import graphrecover as gr
        >>> fit = gr.fill(gr.Graph.from_grid(50), {node: node**0.5 for node in range(0, 50, 2)})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(path := pathlib.Path(folder, "fit.npz"))
        ...     gr.load(path).gamma == fit.gamma
        True
    """
    return loaded(path, {})


@guarded()
def loaded(path: FilePath, changes: dict[str, Any]) -> Fit | Surface:
    """With `changes` to arguments that bear only on a refit."""
    with opened(path) as source, collected_warnings():  # the first fit has given them
        with refusing_damage("saved"):
            try:
                record = _record(source)
                record["arguments"] |= changes
                is_fit = {"fill": True, "interpolate": False}[record["call"]]
                given: Any = plan_from(record) if is_fit else samples_from(record)
            except ModuleNotFoundError as error:  # which is no damage
                name = error.name
                raise InputError(f"Its places need {name}: run `pip install {name}`.") from None
        return Fit(given) if is_fit else Surface(*given)


def _record(source: Source) -> Any:
    files = members(source) if source.data.startswith(b"PK") else {}
    header = json.loads(files.get(HEADER, b"{}"))
    if header.get("format") != FORMAT:
        raise InputError(
            "This is no saved fit. Give a file that save or --save wrote; for a graph, use "
            "read_graph."
        )
    if header["version"] > VERSION:
        raise InputError(
            f"It was saved in version {header['version']} of the format, and this release reads up "
            f"to version {VERSION}. Upgrade graphrecover."
        )
    if graph := header.get("graph"):
        check_nodes(graph["n_nodes"], len(source.data))
        check_grid(graph.get("grid", {}).get("shape", []), source.stored)
    arrays = {name[:-4]: npy_array(data) for name, data in files.items() if name[-4:] == ".npy"}
    return decoded(files[HEADER], arrays)
