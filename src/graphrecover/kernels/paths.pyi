from graphrecover.arrays import Floats, Indices

def shortest_paths(
    start: Indices, index: Indices, length: Floats, roots: Indices, offsets: Floats
) -> tuple[Floats, Indices]: ...
