import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import graphrecover as gr
from graphrecover.geometry.geography import Raster, Shapes, System
from graphrecover.plot.maps import draw_areas


@pytest.fixture
def frame_of(library):
    return lambda *texts, **more: library("geopandas").GeoSeries.from_wkt(list(texts), **more)


def box(left, bottom, right, top):
    corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
    return f"POLYGON (({', '.join(f'{x} {y}' for x, y in corners)}))"


def pairs(graph):
    return {
        (graph.nodes[i], graph.nodes[j]) for i, j in np.argwhere(np.triu(graph.adjacency.toarray()))
    }


def test_squares_touch_at_sides_and_corners(squares):
    graph = gr.Graph.from_polygons(squares.set_index("geoid"))
    assert graph.nodes.tolist() == squares["geoid"].tolist()
    cells = np.indices((6, 6)).reshape(2, -1).T
    kings_move = np.abs(cells[:, None] - cells).max(axis=2) == 1
    np.testing.assert_array_equal(graph.adjacency.toarray(), kings_move)


def test_imperfect_polygons_still_touch(frame_of):
    shapes = {
        "wide": box(0, 0, 10, 1),
        "no shared corner": box(2, 1, 3, 2),
        "hairline": box(4, 1 + 1e-12, 5, 2),
        "overlap": box(6, 0.9, 7, 2),
        "bow tie": "POLYGON ((8 1, 9 2, 8 2, 9 1, 8 1))",
        "island": box(0, 1.001, 1, 2),
    }
    with pytest.warns(gr.GraphRecoverWarning, match="^1 pairs .* rows 1 and 6"):
        graph = gr.Graph.from_polygons(frame_of(*shapes.values(), index=list(shapes)))
    assert pairs(graph) == {("wide", name) for name in list(shapes)[1:-1]}


def test_a_feature_without_a_shape_is_a_lone_node(frame_of):
    frame = frame_of(box(0, 0, 1, 1), None, box(1, 0, 2, 1), "POLYGON EMPTY")
    with pytest.warns(gr.GraphRecoverWarning, match="2 features have no shape"):
        graph = gr.Graph.from_polygons(frame)
    assert (graph.n_nodes, pairs(graph)) == (4, {(0, 2)})


def test_other_shapes_are_refused_with_a_remedy(frame_of, squares):
    for frame, words in [
        (frame_of("POINT (0 0)", "POINT (1 1)"), "from_points"),
        (frame_of("LINESTRING (0 0, 1 1)"), "LineString"),
        (frame_of("POINT (0 0)", box(0, 0, 1, 1)), "all polygons or all points"),
        (squares.iloc[:0], "all empty"),
        (squares.drop(columns="geometry"), "GeoDataFrame"),
        (squares.set_index("cover"), "distinct"),
    ]:
        with pytest.raises(gr.InputError, match=words):
            gr.Graph.from_polygons(frame)
    with pytest.raises(gr.InputError, match="from_polygons"):
        gr.Graph(squares)


def test_points_in_a_frame_are_joined_by_their_true_distance(frame_of):
    points = frame_of(
        "POINT (179.9 0)", "POINT (-179.9 0)", "POINT (179 0)", "POINT (-170 0)", crs=4326
    )
    assert pairs(gr.Graph.from_points(points, 1)) == {(0, 1), (0, 2), (1, 3)}


def painted(geography, colours, places):
    """The colour that the picture has at each place."""
    figure = Figure(figsize=(3, 3), dpi=60)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    draw_areas(axes, geography, np.array(colours, float))
    canvas.draw()
    x, y = axes.transData.transform(places).astype(int).T
    return (np.asarray(canvas.buffer_rgba())[::-1][y, x] / 255).round().tolist()


RED, BLUE, WHITE = [1, 0, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]


def test_polygons_are_drawn_with_their_holes_and_parts(frame_of):
    ring = "POLYGON ((0 0, 6 0, 6 6, 0 6, 0 0), (1 1, 5 1, 5 5, 1 5, 1 1))"  # both anticlockwise
    parts = "MULTIPOLYGON (((7 0, 8 0, 8 2, 7 2, 7 0)), ((7 4, 8 4, 8 6, 7 6, 7 4)))"
    shapes = Shapes.of(frame_of(None, ring, parts))
    places = [(0.5, 3), (3, 3), (7.5, 1), (7.5, 3), (7.5, 5)]
    assert painted(shapes, [BLUE, RED, BLUE], places) == [RED, WHITE, BLUE, WHITE, BLUE]


@pytest.mark.parametrize(
    "transform", [(2, 0, 50, 0, -1, 9), (1, 0, 0, 0, 1, 0), (1, 1, 5, -1, 2, 7)]
)
def test_a_raster_is_drawn_where_its_transform_puts_it(transform):
    raster, colours = Raster((2, 3), transform, System()), [RED, BLUE, BLUE, BLUE, RED, RED]
    assert painted(raster, colours, raster.centres()) == colours
