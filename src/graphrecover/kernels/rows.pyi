from graphrecover.arrays import Floats, Indices
from graphrecover.kernels import Integers
from graphrecover.kernels.team import Team

class Rows:
    team: Team
    start: Integers
    index: Integers
    value: Floats
    size: int
    entries: int
    bounds: list[int]
    def __init__(
        self,
        start: Integers,
        index: Integers,
        value: Floats,
        team: Team,
        grain: int,
        waves: int = 1,
    ) -> None: ...
    def ball(self, sources: Indices | list[int], count: int) -> Integers: ...
    def renumbered(self, widest: int) -> tuple[Integers, Floats, Integers, Integers] | None: ...
    def aggregates(self, strength: float) -> tuple[Integers, list[int]]: ...
    def contracted(
        self, group: Integers, bounds: list[int], scale: float
    ) -> tuple[Integers, Integers, Floats]: ...
