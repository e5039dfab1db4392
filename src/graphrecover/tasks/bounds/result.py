"""`Bounds`: what `bounds` returns."""

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, some, whole_number
from graphrecover.caching import cached_property
from graphrecover.errors import warn
from graphrecover.graph.graph import components_of, index_of, require_physical_weights
from graphrecover.inputs.limits import Ratings
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import Report, report_with
from graphrecover.model.quantity import parse_functional
from graphrecover.plot.sizes import Sizes
from graphrecover.proofs.intervals.narrowing import Effort, checked
from graphrecover.tasks.bounds import conflicts
from graphrecover.tasks.bounds.sensors import next_sites
from graphrecover.tasks.bounds.statement import Statement, tightening
from graphrecover.tasks.signals import Signals
from graphrecover.validation.calibration import check_level
from graphrecover.verify.network import Limits, Range, outwards
from graphrecover.verify.rounding import SHORT_FORMULA

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_DRAWN = 200_000  # edges; more would only blur, and their likely flows take a large factor
_RULES = ("labels", "edges", "sources", "both")


class Bounds:
    """An interval at every node, which holds every signal that fits the labels and the limits.

    Attributes:
        low: The lower ends, in the order of `graph.nodes`; −inf where nothing limits them.
        high: The upper ends; inf where nothing limits them.
        values: The midpoints, each at most half its interval from the truth. NaN where an end is
            infinite.
        report: How they were computed. Its `rule` is ``"edges"``, ``"sources"``, ``"both"`` or
            ``"labels"``, for the limits that were given; `flows` count as edges. Its `solve_error`
            is a share of each node's own scale: the labels' range, plus the distances of its ends
            from their middle.

    Example:
        >>> import graphrecover as gr
        >>> result = gr.bounds(gr.Graph.from_grid(5), {0: 1, 4: 3}, edge_max=1)
        >>> result.values.round(3).tolist()
        [1.0, 1.0, 2.0, 3.0, 3.0]
    """

    def __init__(self, statement: Statement, ledger: Ledger) -> None:
        self._statement, self._graph = statement, statement.graph
        self._template, self._labeled = statement.table.template, statement.table.positions
        with conflicts.explaining(statement):
            self._runs = statement.runs(ledger)
        nodes = reduce(Range.hull, (run.proved.nodes for run in self._runs))
        self.low, self.high, self.values = nodes.low.copy(), nodes.high.copy(), nodes.middle
        self.values[np.isinf(self.values)] = np.nan
        self.report = _report(statement, nodes, ledger)

    @cached_property
    def likely(self) -> Floats:
        """The least-squares estimate at each node, within its interval; NaN if that is infinite.

        Each limit counts as a measurement of its middle, with its half-width as the deviation.
        The `suspects` are left out. It is an estimate, and need not obey every limit.
        """
        return _within(self._state[0], self._proved.nodes)

    @cached_property
    def flows(self) -> "pd.DataFrame":
        """Each edge's ``source`` and ``target``, and its flow's ``low``, ``high`` and ``likely``.

        The flow is from source to target. An edge faces as it first did in the argument `flows`,
        and otherwise from its earlier node in `graph.nodes`.
        """
        import pandas as pd

        require_physical_weights(self._graph)
        network, meters, flows = self._statement.network, self._statement.meters, self._proved.flows
        likely, back = _within(self._state[1], flows), np.zeros(len(network.source), bool)
        if meters is not None:
            edges, first = np.unique(meters.edges, return_index=True)
            back[edges] = meters.is_reversed[first]
        return pd.DataFrame(
            {
                "source": self._graph.nodes[np.where(back, network.target, network.source)],
                "target": self._graph.nodes[np.where(back, network.source, network.target)],
                "low": np.where(back, -flows.high, flows.low),
                "high": np.where(back, -flows.low, flows.high),
                "likely": np.where(back, -likely, likely),
            }
        )

    @cached_property
    def suspects(self) -> list[Any]:
        """The sensors in the smallest sets without which the readings are no longer refuted.

        A label is named by its node's id, and a row of `flows` by ``(source, target)``. The list is
        empty if all the readings stand together. Finding it takes some further runs.
        """
        with guarded():
            return conflicts.sensor_names(self._statement, self._statement.suspects)

    @guarded()
    def range(self, quantity: Any) -> tuple[Any, Any]:
        """The proved ``(low, high)`` of a weighted sum of the values, from two linear programs.

        Args:
            quantity: ``"mean"``, a mapping from node id to coefficient, or a vector. A matrix
                with a row for each of several sums gives two arrays.
        """
        statement, size = self._statement, self._graph.n_nodes
        sums, several = parse_functional(statement.table.matcher, quantity, "quantity")
        is_mean = isinstance(sums, str)
        sums = sp.csr_array(np.ones((1, size))) if is_mean else sums
        spans = (
            statement.narrower.span(run.stated, statement.with_flows(run), sums)
            for run in self._runs
        )
        low, high = reduce(Range.hull, spans)
        if is_mean:
            low, high = outwards(low / size, high / size)
        return (low, high) if several else (float(low[0]), float(high[0]))

    @guarded()
    def refit(
        self, labels: Any, *, flows: Any = None, sources: Any = None, tighten: Any = None
    ) -> "Bounds":
        """The intervals for new readings, proved anew. The other arguments stay as they were.

        The tiles are kept, and so is the factor behind `likely` if no limit changes its width.

        Args:
            labels: As for `bounds`.
            flows: New meters and ratings, in place of all the old ones.
            sources: New limits on the sources. The old ones stay at the nodes where they were.
            tighten: As for `bounds`. False is the quick way to a new `likely`.
        """
        ledger, old = Ledger(), self._statement
        tighten = old.tighten if tighten is None else tightening(tighten)
        new = replace(old, table=old.table.again(labels).single(), tighten=tighten)
        return Bounds(new.with_limits(sources, flows), ledger)

    @guarded()
    def loading(self, ratings: Any = None) -> "pd.DataFrame":
        """The share of its rating that each edge's flow takes, in either direction.

        The columns are ``source``, ``target``, ``least``, ``most`` and ``likely``. An edge is
        proved within its rating if ``most`` is below 1, and above it if ``least`` is over 1.

        Args:
            ratings: Those to check, which are not assumed to hold: a number, or a DataFrame of
                ``source``, ``target`` and ``rating``, whose index the result keeps. Rows that run
                in parallel need their ``weight`` too. By default, the rows of `flows` whose
                ``low`` is minus their ``high``, which were assumed.
        """
        import pandas as pd

        require_physical_weights(self._graph)
        rated = self._statement.ratings(ratings)
        source, target, *shares = self._sizes(rated)
        columns = self._graph.nodes[source], self._graph.nodes[target], *shares
        return pd.DataFrame(dict(zip(Sizes._fields, columns, strict=True)), rated.index)

    @guarded()
    def measure_next(self, count: int, among: Any = None) -> list[Any]:
        """The ids of the nodes where further sensors should help most, best first.

        First come any that would close infinite intervals. Then each in turn is the one that should
        take most off the sum of the widths. It is an estimate, and there may be fewer than `count`.

        Args:
            count: The most to list.
            among: The ids of the nodes that can take a sensor; by default, all.
        """
        graph, count = self._graph, whole_number(count, "count", 0)
        is_allowed = np.full(graph.n_nodes, among is None)
        if among is not None:
            is_allowed[index_of(graph).require(among, "among")] = True
        sites = next_sites(self._statement, self._proved, is_allowed, count)
        return list(graph.nodes[sites].tolist())

    def to_frame(self) -> "pd.DataFrame":
        """A table of ``node``, ``value``, ``labeled``, ``low`` and ``high``."""
        return Signals(None).table(self._graph.nodes, *self._results())

    def to_xarray(self, interval: float | None = None) -> Any:
        """What `to_frame` has, as a Dataset on the labels' own dimensions and coordinates.

        Args:
            interval: It changes nothing, as ``low`` and ``high`` hold at every level.
        """
        if interval is not None:
            check_level(interval)
        return Signals(None).dataset(self._template, *self._results())

    def plot(self, ratings: Any = None) -> "Figure":
        """A figure of the midpoints on the graph, beside the widths of the intervals.

        A second row has the flows, given `ratings`; or on up to 200,000 edges, given `sources` or
        `flows`.

        Args:
            ratings: As for `loading`.
        """
        from graphrecover.plot.uncertainty import interval_figure

        statement, flows, rated = self._statement, None, None
        has_flows = statement.sources is not None or statement.meters is not None
        if ratings is not None or (has_flows and self._graph.n_edges <= _MOST_DRAWN):
            require_physical_weights(self._graph)
            flows, rated = (self._sizes(statement.ratings(one)) for one in (1, ratings))
        width = self.high - self.low
        return interval_figure(self._graph, self.values, width, self._labeled, flows, rated)

    @guarded()
    def _sizes(self, rated: Ratings) -> Sizes:
        """The flows on the rated edges, as shares of their ratings."""
        flows, reached = self._proved.flows.at(rated.edges), rated.reached
        least = np.maximum(np.maximum(flows.low, -flows.high), 0) / reached * (1 - SHORT_FORMULA)
        most = flows.magnitude / reached * (1 + SHORT_FORMULA)
        likely = np.abs(_within(self._state[1], self._proved.flows)[rated.edges]) / reached
        return Sizes(rated.source, rated.target, least, most, likely)

    @cached_property
    def _proved(self) -> Limits:
        statement = self._statement
        with guarded(), conflicts.explaining(statement):
            hull = reduce(Limits.hull, map(statement.with_flows, self._runs))
            return checked(statement.network, hull)

    @cached_property
    def _state(self) -> tuple[Floats, Floats]:
        statement = self._statement
        with guarded():
            state = statement.narrower.likely(statement.limits(statement.suspects))
        if state is None:
            warn(
                "The intervals hold, but the likely values are left empty: the search for them did "
                "not settle. Weights, or widths of the limits, that are less uneven would help."
            )
            return np.array(np.nan), np.array(np.nan)
        return state

    def _results(self) -> tuple[dict[str, Any], tuple[Floats, Floats]]:
        is_labeled = np.bincount(self._labeled, minlength=len(self.values)) > 0
        return {"value": self.values, "labeled": is_labeled}, (self.low, self.high)

    def __repr__(self) -> str:
        widest = float(np.max(self.high - self.low))
        return f"Bounds(n_nodes={len(self.values)}, rule={self.report.rule!r}, widest={widest})"


def _within(state: Floats, proved: Range) -> Floats:
    return np.where(np.isfinite(proved.width), np.clip(state, *proved), np.nan)


def _report(statement: Statement, nodes: Range, ledger: Ledger) -> Report:
    """It also warns of infinite intervals."""
    graph, is_capped = statement.graph, np.isfinite(statement.noise)
    if not is_capped.all():
        ids = some(graph.nodes[statement.table.positions[~is_capped]])
        ledger.notes.append(f"Labels with no cap on their error say nothing: {ids}.")
    has_sources, has_flows = statement.sources is not None, statement.meters is not None
    if (has_sources or has_flows) and statement.tighten is None and statement.effort < Effort.TILES:
        ledger.notes.append("The option tighten would take longer, and narrow the flows.")
    unreached = np.zeros(0, dtype=np.intp)  # the size of each component with no label
    if (is_open := np.isinf(nodes.width)).any():
        component = components_of(graph)
        unreached = np.delete(np.bincount(component), component[statement.readings().is_limited])
        warn(conflicts.infinite(statement, is_open, int(unreached.sum())))
    rule = _RULES[(statement.caps is not None or has_flows) + 2 * has_sources]
    return report_with(ledger, rule, len(unreached), int(unreached.sum()))
