"""The graph on which scattered sites are interpolated, and how other points are read off it."""

from graphrecover.arrays import Floats
from graphrecover.mesh.base import Mesh, Stencil
from graphrecover.mesh.cloud import CloudMesh
from graphrecover.mesh.elements import ElementMesh

__all__ = ["Mesh", "Stencil", "mesh_around"]


def mesh_around(sites: Floats, on_globe: bool) -> Mesh:
    """The mesh of `sites`: rows of coordinates, or on a globe of latitude and longitude."""
    return ElementMesh.around(sites, on_globe) if sites.shape[1] <= 2 else CloudMesh.around(sites)
