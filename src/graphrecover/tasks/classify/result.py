"""`Classification`: what `classify` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from graphrecover.arrays import Floats, Ids
from graphrecover.caching import cached_property
from graphrecover.graph.graph import Graph
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import Report
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.tasks.classify.trials import HeldVotes, run_trials
from graphrecover.tasks.classify.votes import Votes, class_counts, on_graph
from graphrecover.validation.confidence import typical_confidence

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Decision:
    """The votes, and all that it takes to cast them again without a fold.

    Attributes:
        votes: A row for each of the graph's nodes, which is all 0 where there is no class.
        uses_features: Whether features went into `votes`, so that any class may be anywhere.
    """

    problem: Problem
    shares: Floats
    priors: Floats | None
    votes: Votes
    solver: LinearSolver | None
    uses_features: bool = False


class Classification:
    """A class for each node. `classify` makes one.

    On a large graph, `probabilities` and `accuracy` may take further solves on first use.

    Attributes:
        classes: The classes that have a label, sorted if they can be.
        values: Each node's likeliest class, in the order of `graph.nodes`; None in a component
            with neither a label nor covariates. A labelled node keeps its label.
        report: How the answer was computed. Its `rule` names the priors: ``"equal"``, ``"given"``,
            the labels' ``"frequencies"``, or ``"plain"`` for none.

    Example:
        >>> import graphrecover as gr
        >>> result = gr.classify(gr.Graph.from_edges([0, 1, 2], [1, 2, 3]), {0: "oak", 3: "ash"})
        >>> result.classes.tolist(), result.probabilities[0].tolist()
        (['ash', 'oak'], [0.0, 1.0])
    """

    def __init__(
        self,
        graph: Graph,
        classes: Ids,
        decision: Decision,
        trials: dict[str, HeldVotes] | None,
        report: Report,
    ) -> None:
        self._graph, self._decision, self._trials = graph, decision, trials
        self.classes, self.report = classes, report
        self._codes = np.where(decision.votes.any(axis=1), decision.votes.argmax(axis=1), -1)
        is_whole = self._codes.min() >= 0
        names = classes if is_whole else np.fromiter([*classes.tolist(), None], object)
        self.values: Ids = names[self._codes]

    @cached_property
    def probabilities(self) -> Floats:
        """A row for each node, which sums to one, and a column for each of `classes`.

        They are calibrated on held-out labels, unless `accuracy` is None. A labelled node has its
        labels' shares, and a node with no class has NaN.
        """
        problem, shares, cast = self._decision.problem, self._decision.shares, self._decision.votes
        present = np.ones((1, len(self.classes)), bool)
        if problem.n_components > 1 and not self._decision.uses_features:
            present = present.repeat(len(cast), axis=0)
            present[on_graph(problem)] = class_counts(problem, shares).T[problem.component] > 0
        confidence = typical_confidence() if self._trial is None else self._trial.confidence()
        probabilities = confidence.probabilities(cast, present)
        probabilities[on_graph(problem)[problem.labeled]] = shares
        probabilities[self._codes < 0] = np.nan
        return probabilities

    @property
    def accuracy(self) -> float | None:
        """The share of held-out labels predicted correctly; None if too few can be held out."""
        return None if self._trial is None else self._trial.accuracy

    def to_frame(self) -> "pd.DataFrame":
        """A table of ``node``, its class as ``value``, ``labeled``, and its ``probability``."""
        import pandas as pd

        return pd.DataFrame(
            {
                "node": self._graph.nodes.copy(),
                "value": pd.Series(self.values, dtype=self.values.dtype, copy=True),
                "labeled": self._decision.problem.is_labeled,
                "probability": self.probabilities.max(axis=1),
            }
        )

    def plot(self) -> "Figure":
        """A figure of the graph coloured by class, beside how sure each node's class is."""
        from graphrecover.plot.classes import classes_figure

        confidence = self.probabilities.max(axis=1)
        labeled = np.flatnonzero(self._decision.problem.is_labeled)
        return classes_figure(self._graph, self.classes, self._codes, confidence, labeled)

    def __repr__(self) -> str:
        return (
            f"Classification(n_nodes={self._graph.n_nodes}, n_classes={len(self.classes)}, "
            f"rule={self.report.rule!r})"
        )

    @cached_property
    def _trial(self) -> HeldVotes | None:
        decision, rule = self._decision, self.report.rule
        if self._trials is not None:
            return self._trials.get(rule)
        with guarded():
            workspace = Workspace(decision.problem, decision.solver, len(self.classes), Ledger())
            trial = run_trials(workspace, decision.shares, {rule: decision.priors}).get(rule)
        if trial is not None:
            trial.warn_if_unsound()
        return trial
