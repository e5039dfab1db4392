"""What the name of a column or an attribute says about its content."""

import re
from collections.abc import Sequence

_ID = (
    "node", "nodeid", "id", "vertex", "vertexid", "nodes", "fips", "geoid",
)  # fmt: skip
_ENDS = (
    ("source", "target"), ("src", "dst"), ("src", "dest"), ("src", "tgt"), ("src", "trg"),
    ("source", "destination"), ("source", "dest"), ("origin", "destination"), ("origin", "dest"),
    ("from", "to"), ("focal", "neighbor"), ("node", "neighbor"), ("node", "neighbour"),
    ("sender", "receiver"), ("sender", "recipient"), ("parent", "child"), ("head", "tail"),
)  # fmt: skip
# These could also be the ids of a first edge, or the names of something else.
_POSSIBLE_ENDS = (
    ("u", "v"), ("i", "j"), ("row", "col"), ("start", "end"), ("id1", "id2"), ("node1", "node2"),
    ("nodea", "nodeb"), ("vertex1", "vertex2"), ("v1", "v2"),
)  # fmt: skip
_GLOBE = (("latitude", "lat"), ("longitude", "lon", "lng", "long"))
_AFFINITY = (
    "weight", "weights", "edgeweight", "affinity", "similarity", "strength", "conductance", "w",
    "value",
)  # fmt: skip
_LENGTH = re.compile(r"dist|length|cost|duration|travel|resistance|\b(len|km|miles?|met[er]+s)\b")
_TIME = re.compile(r"time|date|\b(ts|year|epoch)\b")


def words(name: str) -> list[str]:
    """The words of a name in any style, without a unit: 'FromNode (id)' gives from, node."""
    name = re.sub(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]$", "", name.strip()[:200])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _keys(names: Sequence[str]) -> list[str]:
    return ["".join(words(name)) for name in names]


def _first(names: Sequence[str], known: Sequence[str]) -> int | None:
    keys = _keys(names)
    return next((keys.index(key) for key in known if key in keys), None)


def find_name(names: Sequence[str], wanted: str) -> list[int]:
    """Where `wanted` is: spelt exactly, or else in another letter case."""
    wanted = wanted.strip()
    exact = [place for place, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]


def id_column(names: Sequence[str]) -> int | None:
    """The column whose name says that it holds node ids."""
    return _first(names, _ID)


def value_column(names: Sequence[str]) -> int | None:
    """The column whose name says that it holds the labels."""
    return _first(names, ["value"])


def affinity_column(names: Sequence[str]) -> int | None:
    """The column whose name says that it holds edge weights."""
    return _first(["" if is_length(name) else name for name in names], _AFFINITY)


def end_columns(names: Sequence[str], *, certain: bool = False) -> tuple[int, int] | None:
    """The two columns whose names say that they hold the ends of edges."""
    keys = _keys(names)
    for first, second in _ENDS:
        for suffix in ("", "id", "node", "nodeid", "name"):
            if first + suffix in keys and second + suffix in keys:
                return keys.index(first + suffix), keys.index(second + suffix)
    for first, second in () if certain else _POSSIBLE_ENDS:
        if first in keys and second in keys:
            return keys.index(first), keys.index(second)
    return None


def coordinate_columns(names: Sequence[str]) -> tuple[list[int], str] | None:
    """The columns that hold coordinates, and the metric that suits them."""
    latitude, longitude = (_first(names, known) for known in _GLOBE)
    if latitude is not None and longitude is not None:
        return [latitude, longitude], "haversine"
    x, y, z = (_first(names, [axis]) for axis in "xyz")
    if x is not None and y is not None:
        return [x, y] if z is None else [x, y, z], "euclidean"
    return None


def is_counter(name: str) -> bool:
    """Whether this column of an edge list only numbers the edges."""
    return "".join(words(name)) in ("id", "edge", "edgeid", "index", "key", "networkxkey")


def is_length(name: str) -> bool:
    """Whether a larger value in this column means further apart."""
    with_unit = re.sub(r"[(\[]m[)\]]", " metres", name[:200]) + " ."
    return bool(_LENGTH.search(" ".join(words(with_unit))))


def is_time(name: str) -> bool:
    """Whether this column holds dates or times."""
    return bool(_TIME.search(" ".join(words(name))))


def shape(cell: str) -> str:
    """What 'n7' and 'n12' have in common."""
    return re.sub(r"\d+", "0", cell)


def is_known_header(names: Sequence[str]) -> bool:
    """Whether a row can only be a header."""
    return (
        id_column(names) is not None
        or _first(names, ["value", "weight"]) is not None
        or end_columns(names, certain=True) is not None
        or (coordinate_columns(names) or ([], ""))[1] == "haversine"
    )
