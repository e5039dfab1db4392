"""A mesh, through meshio. Its cells' faces make the graph, whose nodes are its points from 0."""

import re
from importlib import import_module
from typing import Any

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.errors import InputError, Option
from graphrecover.geometry.joins import fanned
from graphrecover.graph.graph import Graph
from graphrecover.io.detect import mesh_format
from graphrecover.io.source import Source, copied, require_extra

# The lines that declare how many points or cells follow, for which meshio makes room at once.
_COUNTS = re.compile(
    rb"(?m)^(?:OFF\s*+(?:#.*+\s*+)*+|element \w+ |(?:POINTS|CELLS) |\$(?:Nodes|Elements)\s+)"
    rb"(\d{1,30})(?: +(\d{1,30}))?"
)
_TETRAHEDRON = [[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]]


def read_mesh(source: Source) -> Graph:
    """The polygons, and the sides of the tetrahedra, as triangles."""
    if (kind := mesh_format(source)) is None:
        raise InputError("This is no OFF, OBJ, PLY, STL, VTK or Gmsh mesh. Export it as one.")
    if source.options.weights is not None:
        raise InputError("A mesh has its own weights. Leave " + Option("weights") + " out.")
    require_extra("mesh", "Mesh")
    counts = (int(count or 0) for found in _COUNTS.findall(source.data) for count in found)
    if (most := max(counts, default=0)) > len(source.data):
        raise InputError(f"The mesh declares {most:,} items, and is cut short. Copy it again.")
    # meshio wants as many textures and normals as vertices, which OBJ does not.
    data = re.sub(rb"(?m)^v[tn] .*", b"", source.text) if kind == "obj" else source.data
    with copied({"": data}, "mesh") as path, np.errstate(over="ignore"):
        mesh = import_module(f"meshio.{kind}").read(path)
        triangles = [_triangles(block) for block in mesh.cells if block.dim > 1]
    if not triangles:
        raise InputError("The mesh has no faces. Export it again, or its points as a table.")
    source.notes.update(ids="the points' numbers, from 0", weights="cotangents")
    return Graph.from_mesh(mesh.points[:, :3], np.vstack(triangles))


def _triangles(block: Any) -> Indices:
    if block.type not in ("triangle", "quad", "polygon", "tetra"):
        raise InputError(f"The mesh has cells of type {block.type}. Export it as triangles.")
    is_solid = block.type == "tetra"
    return fanned(block.data[:, _TETRAHEDRON].reshape(-1, 3) if is_solid else block.data)
