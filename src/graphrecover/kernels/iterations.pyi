from collections.abc import Callable

from graphrecover.arrays import Floats
from graphrecover.kernels import Integers
from graphrecover.kernels.triangle import LowerTriangle

class Deflation:
    def __init__(self, nodes: Integers, component: Integers, components: int, surplus: Floats): ...

class _Iteration:
    def __init__(self, triangle: LowerTriangle, width: int) -> None: ...
    def start(self, rhs: Floats) -> None: ...
    def step(self) -> float: ...
    def residual(self) -> Floats: ...
    def solution(self) -> Floats: ...

class Sweeps(_Iteration):
    def set_pivots(
        self, inverse: Floats, diagonal: Floats, deflation: Deflation | None
    ) -> None: ...

class Cg(_Iteration):
    def set_pivots(
        self,
        inverse: Floats,
        deflation: Deflation | None = None,
        precondition: Callable[[Floats], object] | None = None,
    ) -> None: ...
    def coarser(
        self, triangle: LowerTriangle, group: Integers, bounds: list[int], steps: int
    ) -> Cg: ...
