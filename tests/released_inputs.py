"""The files that the released manuals' examples name, and leave to the reader to supply."""

from pathlib import Path

import numpy as np
import pandas as pd

SIDE = 8
UTM = "EPSG:32617"
ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
IDS = pd.Index([f"n{place}" for place in range(SIDE**2)], name="node")
KNOWN = (ROW + 2 * COLUMN) % 3 > 0
NOISE = np.random.default_rng(0).normal(0, 0.02, (100, SIDE**2))
SIGNAL = 2 + np.sin(ROW / 3) + np.cos(COLUMN / 4) + NOISE[0]
LABELS = np.where(KNOWN, SIGNAL, np.nan)
CLASSES = np.where(KNOWN, np.where(ROW < SIDE / 2, "oak", "ash"), "")
X, Y = 500_000 + 100.0 * COLUMN, 4_100_000 + 100.0 * ROW


def _table(**columns):
    return pd.DataFrame(columns, IDS).to_csv


def _edges(path):
    first, second = np.nonzero(np.hypot(ROW - ROW[:, None], COLUMN - COLUMN[:, None]) == 1)
    pd.DataFrame({"source": IDS[first], "target": IDS[second]}).to_csv(path, index=False)


def _roads(path):
    path.write_text("Roads\nFrom;To;Distance\n01;b;2,5\nb;c;4\nd;d;1\n")


def _readings(ids, lost):
    hours = pd.date_range("2024-05-01", periods=len(NOISE), freq="h", name="time")
    readings = SIGNAL + np.sin(2 * np.pi * hours.hour / 24).to_numpy()[:, None] / 2 + NOISE
    readings[40:44, 1] = lost
    return pd.DataFrame(readings[:, : len(ids)], hours, ids).to_csv


def _features(points=False, **columns):
    def write(path):
        import geopandas
        import shapely

        shapes = shapely.points(X, Y) if points else shapely.box(X, Y, X + 100, Y + 100)
        geopandas.GeoDataFrame({"node": IDS} | columns, geometry=shapes, crs=UTM).to_file(path)

    return write


def _raster(path):
    import rasterio

    transform = rasterio.Affine(100, 0, X[0], 0, -100, Y[0])
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, UTM, transform, "float64", np.nan) as tif:
        tif.write(LABELS.reshape(1, SIDE, SIDE))


WRITERS = {
    "edges.csv": _edges,
    "roads.csv": _roads,
    "labels.csv": _table(value=LABELS),
    "species.csv": _table(species=CLASSES),
    "surveyed.csv": _table(use=CLASSES),
    "counties.csv": _table(margin=LABELS / 5, income=NOISE[1], state=np.where(ROW < 4, "a", "b")),
    "housing.csv": _table(latitude=37 + ROW / 9, longitude=COLUMN / 9, median_house_value=LABELS),
    "samples.csv": _table(x=X, y=Y, zinc=SIGNAL),
    "grid.csv": _table(x=X + 10, y=Y + 10),
    "stations.csv": _table(x=X, y=Y),
    "temperature.csv": _readings(IDS, np.nan),
    "speeds.csv": _readings(["01", "b", "c", "d"], 0),
    "counties.shp": _features(rate=LABELS),
    "parcels.geojson": _features(),
    "wells.gpkg": _features(points=True, depth=SIGNAL),
    "holes.tif": _raster,
}


def supply(page):
    """Write, in the current folder, the files that `page` names."""
    for name, write in WRITERS.items():
        if name in page:
            write(Path(name))
