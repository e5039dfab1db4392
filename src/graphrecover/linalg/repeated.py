"""The repeated job: the same labelled nodes and γ, with new labels."""

from graphrecover.arrays import Floats
from graphrecover.graph.coordinates import Nodal
from graphrecover.linalg.workspace import Workspace
from graphrecover.verify.repeated import FitCheck

# A job that is repeated at all is taken to come so many more times. A factor that was refused is
# priced again each time that the calls have grown by the second figure, for as many again.
_AHEAD, _GROWTH = 50, 4
_FEWEST_CHECKED = 8  # signals, which repay the making of a `FitCheck`


class Repeated:
    """A workspace for many fits at one γ. It moves to a factor once the calls repay one.

    Args:
        may_be_once: Whether a first call for one signal is no sign that more will come.
    """

    def __init__(self, workspace: Workspace, may_be_once: bool = False) -> None:
        self.workspace, self._done, self._next_look = workspace, 0, int(may_be_once)
        self._check: FitCheck | None = None

    def expect(self, signals: int, gamma: float) -> None:
        """Count in another call."""
        self._done += signals
        if self._done > self._next_look:
            solves = max(self._done, _AHEAD)
            self._next_look = _GROWTH * solves
            workspace = self.workspace.fork()  # another thread may be solving on the old one
            workspace.stay_at(gamma, solves)
            self.workspace = workspace

    def fit_many(self, labels: list[Floats], gamma: float) -> list[Floats]:
        """As `Workspace.fit_many`, with a quicker proof at the first γ that repays one."""
        workspace, check = self.workspace, self._check
        problem, capped = workspace.problem, min(gamma, workspace.problem.pinning)
        repays = self._next_look > 1 or len(labels) >= _FEWEST_CHECKED
        is_plain = isinstance(problem.coordinates, Nodal) and gamma > problem.flattening
        if check is None and repays and is_plain:
            self._check = check = FitCheck.of(workspace.inverse(capped))
        if check is None or check.gamma != capped:
            return workspace.fit_many(labels, gamma)

        def is_proved(x: Floats, y: Floats) -> bool:
            error, residual = check(x, y)
            if not error <= workspace.goal(capped):
                return False
            workspace.record(y, residual / capped, error)
            return True

        return workspace.fit_many(labels, gamma, is_proved=is_proved)
