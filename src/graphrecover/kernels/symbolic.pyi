import numpy as np
from numpy.typing import NDArray

_Integers = NDArray[np.int32]
_Offsets = NDArray[np.int64]

def is_symmetric(indptr: _Integers, index: _Integers) -> bool: ...
def elimination_tree(
    indptr: _Integers, index: _Integers, order: _Integers
) -> tuple[_Integers, _Integers]: ...
def column_heights(
    indptr: _Integers, index: _Integers, order: _Integers, parent: _Integers
) -> _Integers: ...
def amalgamate(
    order: _Integers,
    parent: _Integers,
    height: _Integers,
    per_front: float,
    per_update: float,
    per_entry: float,
    per_operation: float,
) -> tuple[_Integers, _Integers, _Integers, _Integers]: ...
def front_rows(
    indptr: _Integers,
    index: _Integers,
    order: _Integers,
    first: _Integers,
    parent: _Integers,
    row_start: _Offsets,
) -> tuple[_Integers, _Integers, tuple[_Integers, _Integers, _Integers]]: ...
def subtree_starts(parent: _Integers) -> _Integers: ...
def stack_places(
    parent: _Integers, height: _Integers, owner: _Integers, owners: int
) -> tuple[_Offsets, int]: ...
