"""What `fill` finds for one signal."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import warn
from graphrecover.inputs.trend import Trend
from graphrecover.model.problem import Problem
from graphrecover.tasks.field import Field, Prediction
from graphrecover.tasks.options import Limits

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Filled:
    """A field on the nodes that a signal's labels reach.

    Attributes:
        trend: How covariates become a design.
        effects: The design at those nodes, times `Field.trend`.
        unknown: At each, the deviation of the effects of covariates that it lacks.
    """

    problem: Problem
    field: Field
    trend: Trend
    effects: Floats
    unknown: Floats
    limits: Limits

    @cached_property
    def prediction(self) -> Prediction:
        return self.field.predict(self.effects, unknown=self.unknown)

    def at_nodes(self, values: Floats) -> Floats:
        """Values within the limits, at all the graph's nodes."""
        return self.problem.extend(self.limits.clip(values))

    def means(self, codes: Indices, index: Any, level: float) -> "pd.DataFrame":
        """`codes` has each of the graph's nodes' place in `index`, or −1."""
        import pandas as pd

        quantile, problem, is_member = self.field.bars.student(level), self.problem, codes >= 0
        if not is_member.all() and np.array_equal(is_member, problem.is_labeled):
            warn(
                "Only labelled nodes have a group, so the means leave out all the others. "
                "Give the unlabelled nodes their groups too."
            )
        codes = codes if problem.kept is None else codes[problem.kept]
        members = np.flatnonzero(codes >= 0)
        if lacking := int(is_member.sum()) - len(members):
            warn(f"The means leave out {lacking:,} of the nodes, whose components have no label.")
        sizes = np.bincount(codes[members], minlength=len(index))
        entries = 1 / sizes[codes[members]], (codes[members], members)
        rows = sp.csr_array(entries, shape=(len(index), problem.size))
        clip, empty = self.limits.clip, np.where(sizes > 0, 0, np.nan)
        value = clip(rows @ clip(self.prediction.values)) + empty
        # Nodes that lack a covariate may all err the same way, as those of an unseen level do.
        std = np.hypot(self.field.std_of_sums(rows, self.effects), rows @ self.unknown) + empty
        low, high = clip(value - quantile * std), clip(value + quantile * std)
        return pd.DataFrame({"value": value, "std": std, "low": low, "high": high}, index)
