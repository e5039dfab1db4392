from graphrecover.arrays import Floats, Indices
from graphrecover.kernels import Integers
from graphrecover.kernels.rows import Rows

class Forest:
    nodes: Integers
    parents: Integers
    weights: Floats
    def __init__(self, rows: Rows, roots: Indices) -> None: ...
    def subtree_sums(self, values: Floats) -> Floats: ...
    def add_along_paths(self, values: Floats) -> None: ...
