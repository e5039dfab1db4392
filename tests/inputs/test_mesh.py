import numpy as np
import pytest
from scipy.spatial import Delaunay

from graphrecover import Graph
from graphrecover.mesh import mesh_around
from graphrecover.mesh.chart import unit_vectors


def uniform(count, columns=2, seed=0):
    return np.random.default_rng(seed).random((count, columns))


def whole_globe(count, seed=0):
    height, turn = uniform(count, 2, seed).T
    return np.column_stack([np.degrees(np.arcsin(2 * height - 1)), 360 * turn - 180])


def lattice(rows, columns):
    return np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2).astype(float)


PLANE = {
    "one": np.array([[3.0, 4.0]]),
    "two": uniform(2),
    "three": uniform(3),
    "one place": np.ones((9, 2)),
    "scattered": uniform(300),
    "repeated": np.repeat(uniform(40), 5, axis=0),
    "nearly repeated": np.repeat(uniform(40), 9, axis=0) + 1e-11 * uniform(360),
    "collinear": np.linspace(0, 1, 60)[:, None] * [1, 2],
    "on an axis": uniform(50) * [1, 0],
    "grid": lattice(range(15), range(15)),
    "circle": np.column_stack([np.cos(np.arange(90) / 14), np.sin(np.arange(90) / 14)]),
    "clusters": np.repeat(uniform(6), 30, axis=0) + 1e-4 * uniform(180),
    "tight clusters": np.repeat(uniform(40), 8, axis=0) + 3e-6 * uniform(320),
    "every scale": uniform(200) * np.logspace(-9, 0, 200)[:, None],
    "utm": 30 * uniform(100) + [5e5, 5.6e6],
    "tiny": 1e-200 * uniform(30),
    "huge": 1e140 * uniform(30),
    "line": uniform(80, 1),
    "one on a line": uniform(1, 1),
    "space": uniform(200, 3),
    "two in space": uniform(2, 3),
    "one in space": uniform(1, 3),
    "clusters in space": np.repeat(uniform(30, 5), 15, axis=0) + 1e-3 * uniform(450, 5),
}
GLOBE = {
    "globe": whole_globe(300),
    "graticule": lattice(range(-90, 91, 15), range(-180, 181, 15)),
    "date line": (uniform(80) * 4 + [-18, 178] + 180) % 360 - 180,
    "pole": uniform(80) * [3, 360] + [87, -180],
    "equator": lattice([0], range(0, 360, 10)),
    "antipodes": np.array([[90.0, 0.0], [-90.0, 0.0]]),
    "a garden": 1e-4 * uniform(50) + [51.5, -0.1],
}


@pytest.mark.parametrize("name", [*PLANE, *GLOBE])
def test_any_sites_give_a_connected_mesh_that_reads_any_point(name):
    sites = (PLANE | GLOBE)[name]
    mesh = mesh_around(sites, name in GLOBE)
    assert mesh.graph.n_components == 1
    assert mesh.graph.n_nodes < 6 * len(sites) + 25_000
    assert (np.isfinite(mesh.mass) & (mesh.mass > 0)).all()

    near = sites[::-1] / 3 + sites * (2 / 3)
    far = whole_globe(50) if name in GLOBE else (uniform(50, sites.shape[1]) - 0.5) * 1e149
    points = np.vstack([sites, near, far])
    stencil = mesh.stencil(points)
    np.testing.assert_allclose(stencil.values.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(stencil.shares.sum(axis=1), 1)
    assert stencil.shares.min() >= 0
    assert stencil.unresolved.min() >= 0
    assert abs(stencil.values).sum(axis=1).max() < 5.001

    values = np.random.default_rng(0).normal(size=mesh.graph.n_nodes)
    together = stencil.values @ values
    for row in range(0, len(points), len(points) // 5):
        assert (mesh.stencil(points[[row]]).values @ values)[0] == together[row]


@pytest.mark.parametrize("name", ["scattered", "grid", "clusters", "utm", "line", "space", "pole"])
def test_a_site_reads_its_own_node(name):
    sites = (PLANE | GLOBE)[name]
    mesh = mesh_around(sites, name in GLOBE)
    assert len(set(mesh.site_nodes)) == len(sites)
    values, stencil = np.arange(mesh.graph.n_nodes), mesh.stencil(sites)
    np.testing.assert_allclose(stencil.values @ values, mesh.site_nodes, atol=1e-5)
    assert stencil.unresolved.max() < 1e-8


def test_sites_at_one_place_share_a_node():
    assert len(set(mesh_around(PLANE["nearly repeated"], False).site_nodes)) == 40
    same = np.array([[90, 0], [90, 77], [10, 180], [10, -180], [0, -90], [0, 270.0]])
    nodes = mesh_around(same, True).site_nodes
    assert (nodes[::2] == nodes[1::2]).all()
    assert len(set(nodes)) == 3


@pytest.mark.parametrize("columns", [1, 2])
def test_the_laplacian_and_the_mass_are_those_of_the_space(columns):
    mesh = mesh_around(uniform(200, columns), False)
    places, laplacian = mesh.cells.places, mesh.graph.laplacian
    inside = np.linalg.norm(places, axis=1) < 2
    assert abs(laplacian @ places)[inside].max() < 1e-9
    curvature = (laplacian @ (places**2).sum(axis=1) / mesh.mass)[inside]
    np.testing.assert_allclose(curvature, curvature[0], rtol=1e-6)


def test_the_globe_has_the_spectrum_of_a_sphere():
    """Each coordinate of the unit sphere is an eigenfunction, and all three have one eigenvalue."""
    mesh = mesh_around(whole_globe(500), True)
    flat = mesh.cells.places * mesh.chart.radius + mesh.chart.centre
    squares = (flat**2).sum(axis=1, keepdims=True)
    sphere = np.hstack([4 * flat, squares - 4]) / (squares + 4)
    np.testing.assert_allclose(
        sphere[mesh.site_nodes] @ mesh.chart.axes, unit_vectors(whole_globe(500)), atol=1e-9
    )
    area = mesh.mass * (4 * np.pi / mesh.mass.sum())
    energy = (sphere * (Graph(mesh.cells.weights()).laplacian @ sphere)).sum(axis=0)
    np.testing.assert_allclose(energy / (area @ sphere**2), 2, rtol=0.01)


def test_points_are_found_in_the_triangles_that_scipy_finds():
    cells = mesh_around(PLANE["scattered"], False).cells
    points = 4 * uniform(2000, seed=1) - 2
    corners, shares = cells.locate(points)
    theirs = Delaunay(cells.places)
    expected = theirs.simplices[theirs.find_simplex(points)]
    np.testing.assert_array_equal(np.sort(corners), np.sort(expected))
    np.testing.assert_allclose((shares[..., None] * cells.places[corners]).sum(axis=1), points)


def test_the_curvature_term_beats_linear_reading():
    mesh, points = mesh_around(PLANE["scattered"], False), uniform(1000, seed=1)
    stencil = mesh.stencil(points)

    def wave(places):
        return np.sin(3 * places[:, 0]) * np.cos(2 * places[:, 1])

    curved, linear = (
        np.std(rows @ wave(mesh.cells.places) - wave(mesh.chart(points)))
        for rows in (stencil.values, stencil.shares)
    )
    assert curved < 0.4 * linear


def test_the_order_of_the_sites_does_not_matter():
    sites, order = PLANE["repeated"], np.random.default_rng(0).permutation(200)
    one, other = mesh_around(sites, False), mesh_around(sites[order], False)
    np.testing.assert_array_equal(one.site_nodes[order], other.site_nodes)
    assert (one.graph.adjacency != other.graph.adjacency).nnz == 0


def test_too_many_sites_share_nodes_at_their_centres(monkeypatch):
    monkeypatch.setattr("graphrecover.mesh.nodes.MOST_PLACES", 200)
    sites = PLANE["scattered"]
    mesh = mesh_around(sites, False)
    assert 185 < len(set(mesh.site_nodes)) <= 200
    offsets = mesh.chart(sites) - mesh.cells.places[mesh.site_nodes]
    np.testing.assert_allclose(np.bincount(mesh.site_nodes, offsets[:, 0]), 0, atol=1e-12)
    assert np.abs(offsets).max() < 0.1


def test_only_sites_that_leave_gaps_have_them():
    sites = uniform(1000)
    assert not mesh_around(sites, False).gaps().any()
    mesh = mesh_around(sites[np.abs(sites - 0.5).max(axis=1) > 0.3], False)
    reach = np.abs(mesh.cells.places[mesh.gaps() > 0] @ mesh.chart.frame).max(axis=1)
    assert reach.min() < 0.2
    assert reach.max() < 0.75  # the square's half side, in radii


def test_what_is_unresolved_is_level_from_an_edge_to_the_middle_of_its_triangle():
    mesh = mesh_around(np.indices((50, 50)).reshape(2, -1).T @ [[1, 0], [0.5, 0.75**0.5]], False)
    corners = mesh.cells.corners[np.isin(mesh.cells.corners, mesh.site_nodes).all(axis=1)]
    at = (mesh.cells.places @ mesh.chart.frame * mesh.chart.radius + mesh.chart.centre)[corners]
    edge, middle = (mesh.stencil(at[:, :n].mean(axis=1)).unresolved.sum(axis=1) for n in (2, 3))
    assert np.median(edge / middle) > 0.95
