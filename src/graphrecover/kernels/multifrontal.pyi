from graphrecover.arrays import Floats, Indices
from graphrecover.kernels import Integers
from graphrecover.kernels.team import Team

class Supernodes:
    size: int
    tallest: int
    panel_entries: int
    stack_entries: int
    lower: Integers
    diagonal: Indices
    def __init__(self, *structure: Integers, owner: Integers, team: Team) -> None: ...
    def factor(self, lower: Floats, panels: Floats) -> bool: ...
    def invert(self, panels: Floats) -> None: ...
    def substitute(self, panels: Floats, block: Floats, is_forward: bool) -> None: ...

def sparse_forms(
    factor: Supernodes,
    values: Floats,
    indptr: Integers,
    index: Integers,
    data: Floats,
    columns: int,
) -> Floats: ...
