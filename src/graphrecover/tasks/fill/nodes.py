"""A graph as the domain of one signal of `fill`, and that signal's field at all its nodes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, warn
from graphrecover.graph.graph import Graph, placement_of
from graphrecover.graph.grid import anisotropic_weights
from graphrecover.inputs.measurements import Measurements
from graphrecover.inputs.trend import Guesses, rows_of
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.directions import anisotropy_of, fit_on
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.field import Field, Prediction, Saved, Start
from graphrecover.tasks.field.gaps import Filler, expected
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.fill.extent import Extent
from graphrecover.validation.cross_validation import warn_if_unhelpful

if TYPE_CHECKING:
    import pandas as pd

_GREATEST_RATIO = 100  # on a grid, whose edges grow longer with it


@dataclass(frozen=True)
class OnGraph:
    """The `Ground` whose places are a graph's nodes."""

    graph: Graph

    def labels(self, rows: Indices, values: Floats) -> Labels:
        return Labels(self.graph.nodes[rows], rows, values, np.ones(len(rows)))

    def domain(self, labels: Labels, settings: Settings, ledger: Ledger, start: Start) -> Domain:
        """The nodes that the labels reach. The edges of a grid in the plane get its anisotropy."""
        positions, weights = labels.positions, settings.likelihood.weights(labels)
        if isinstance(start, Field):
            return Domain(start.domain.problem.again(positions, weights), start.anisotropy)
        graph, grid, sites = self.graph, placement_of(self.graph).cells, None
        if grid is not None and len(grid.shape) == 2 and min(grid.shape) > 1:
            cells, periods = grid.upright()
            sites = cells[positions].astype(float)
        lack = "only a grid in the plane has directions. For points, use interpolate."
        if start is None:
            anisotropy, is_provisional = anisotropy_of(labels, sites, settings, lack, one_unit=True)
        else:
            anisotropy, is_provisional = start.anisotropy, False
        if anisotropy is not None:
            if anisotropy.describe()[0] > _GREATEST_RATIO * (1 + 1e-9):
                limit = f" can have a ratio of at most {_GREATEST_RATIO} on a grid. Lower it."
                raise InputError(Option("anisotropy") + limit)
            graph = Graph(anisotropic_weights(graph.adjacency, cells, anisotropy.tensor, periods))
        return Domain(Problem.of(graph, positions, weights), anisotropy, is_provisional)

    def read(self, field: Field, where: Indices, trend: Floats) -> Floats:
        found, reached = np.full((2, self.graph.n_nodes), np.nan), field.domain.reached
        trends = np.zeros((self.graph.n_nodes, trend.shape[1]))
        trends[where] = trend
        found[:, reached] = expected(
            field, Places(trends[reached], np.zeros_like(found[0, reached]))
        )
        return found[:, where]


class Help(NamedTuple):
    """The signals that are covariates of one, and what has the parameters of its fit `alone`."""

    names: list[Any]
    alone: Field | Saved


@dataclass(frozen=True)
class AtNodes:
    """A field at the nodes that it reaches.

    Attributes:
        kept_labels: The nodes whose values are their labels, and those labels.
        far: The nodes that are left empty, though the field reaches them.
        guesses: What stood in for missing covariates, at each of the graph's nodes.
    """

    field: Field
    places: Places
    kept_labels: tuple[Indices, Floats]
    far: Indices
    guesses: Guesses
    help: Help | None = None

    @classmethod
    def fit(
        cls,
        given: Measurements,
        column: int,
        settings: Settings,
        extent: Extent,
        ledger: Ledger,
        start: Start,
        guesses: Guesses | None = None,
    ) -> Self:
        """Missing covariates are guessed here, unless the `guesses` are given."""
        likelihood, ground, covariates = settings.likelihood, OnGraph(given.graph), given.covariates
        labels = likelihood.by_node(likelihood.informative(Labels.of_signal(given, column)))
        if guesses is None and covariates is not None:
            rows = covariates, np.arange(given.graph.n_nodes), labels.positions
            guesses = Filler(ground, labels, settings, *rows).guesses(start)
        guesses = guesses or {}
        labels = replace(labels, guesses=rows_of(guesses, labels.positions))
        field = fit_on(ground, labels, settings, ledger, start)
        problem, reached = field.domain.problem, field.domain.reached
        covariates = None if covariates is None else covariates.iloc[reached]
        # Counts may be too noisy to show any gain.
        if field.solution.may_not_help and not likelihood.gives_rates:
            warn_if_unhelpful([field.solution.leave_out], None)
        effects = field.effects(covariates, problem.size, rows_of(guesses, reached))
        places = Places(*effects, side=given.side.at_nodes[reached])
        kept = extent.kept(labels.positions, labels.values, problem.weights, likelihood)
        return cls(field, places, kept, extent.far(given.graph, labels.positions), guesses)

    @cached_property
    def prediction(self) -> Prediction:
        with guarded():
            return self.field.predict(self.places)

    def values(self) -> Floats:
        values, (nodes, labels) = self.extend(self.field.values(self.places)), self.kept_labels
        values[nodes] = labels
        return values

    def extend(self, reached: Floats) -> Floats:
        """With a row for each of the graph's nodes. It may change `reached`."""
        problem, everywhere = self.field.domain.problem, reached
        if problem.kept is not None:
            everywhere = np.full((problem.graph_size, *reached.shape[1:]), np.nan)
            everywhere[problem.kept] = reached
        everywhere[self.far] = np.nan
        return everywhere

    def means(self, codes: Indices, index: Any, level: float) -> "pd.DataFrame":
        """`codes` has each of the graph's nodes' place in `index`, or −1."""
        problem, is_member = self.field.domain.problem, codes >= 0
        if not is_member.all() and np.array_equal(is_member, problem.is_labeled):
            warn(
                "Only labelled nodes have a group, so the means leave out all the others. "
                "Give the unlabelled nodes their groups too."
            )
        codes = codes[self.field.domain.reached]
        members = np.flatnonzero(codes >= 0)
        if lacking := int(is_member.sum()) - len(members):
            warn(f"The means leave out {lacking:,} of the nodes, whose components have no label.")
        sizes = np.bincount(codes[members], minlength=len(index))
        entries = 1 / sizes[codes[members]], (codes[members], members)
        rows = sp.csr_array(entries, shape=(len(index), problem.size))
        return self.field.means(rows, self.places, level).set_axis(index)
