from graphrecover.kernels import Integers

def minimum_fill(
    indptr: Integers, index: Integers, long_list: int, hub: int, most_work: float
) -> Integers | None: ...
