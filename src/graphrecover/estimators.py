"""`fill` and `classify` as scikit-learn estimators. This module needs the extra ``[sklearn]``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_regressor
    from sklearn.metrics import accuracy_score, r2_score
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        assert_all_finite,
        check_consistent_length,
        check_is_fitted,
        check_non_negative,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "graphrecover.estimators needs scikit-learn 1.6 or later: "
        "pip install 'graphrecover[sklearn]'."
    ) from error

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Indices, Mask, real_array, whole_number
from graphrecover.errors import InputError
from graphrecover.frames import as_pandas
from graphrecover.geometry.points import checked_rows, refuse_doubtful_places
from graphrecover.graph.graph import Graph, as_graph, placement_of
from graphrecover.inputs.classes import check_classes, class_array, is_blank, parse_priors
from graphrecover.inputs.rows import Matcher
from graphrecover.inputs.wrapping import around_zero, is_signed, mean_direction, on_dial
from graphrecover.tables.points import frame_of_points
from graphrecover.tasks.classify.classify import classify
from graphrecover.tasks.fill.fill import fill
from graphrecover.tasks.new_rows import FittedRows, joined

__all__ = ["GraphClassifier", "GraphRegressor"]

_FEWEST_PAIRS = 30  # of labelled neighbours, below which their agreement says little
_AS_BY_CHANCE = 0.8  # a true class is far rarer beside the others than beside itself


class _GraphEstimator(BaseEstimator):  # type: ignore[misc]
    """Builds or takes the graph, and carries what is known at its nodes over to new rows."""

    n_neighbors: int
    metric: str
    affinity: str

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags

    def _fit(self, X: Any, y: Any, as_covariates: bool = False) -> Floats:
        """A row of estimates for each row of X."""
        if y is None:
            raise InputError("This estimator requires y to be passed, but the target y is None.")
        given = as_graph(X) if _is_graph(X) else None
        if given is not None:
            X, y = _in_node_order(given, y)
        X, y = validate_data(self, self._by_names(X), accept_sparse="csr"), as_pandas(y)
        y, labeled = self._targets(y, fitting=True)
        check_consistent_length(X, y)
        if not labeled.any():
            raise InputError("y has no labels: all are NaN or unlabelled. Give at least one.")

        are_values = is_regressor(self)

        def estimate(graph: Graph, rows: Mask) -> Floats:
            return self._estimate(graph, y[rows], labeled[rows], X if as_covariates else None)

        if given is not None or self.affinity == "precomputed":
            if as_covariates:
                raise InputError(
                    "covariates=True needs rows of features for X, and not a graph or its weights. "
                    "For both, call graphrecover.classify(graph, labels, covariates=features)."
                )
            graph = Graph(X) if given is None else _joined_by_places(Graph(X), given, labeled)
            self._fitted = FittedRows.of_graph(graph, labeled, estimate, are_values=are_values)
        elif self.affinity == "nearest_neighbors":
            points = checked_rows(X, self.metric)
            if self.metric == "haversine":
                refuse_doubtful_places(points, on_globe=True)
            k = whole_number(self.n_neighbors, "n_neighbors", 1)
            informed = labeled | as_covariates  # features reach every row
            self._fitted = FittedRows.of_points(
                points, self.metric, k, informed, estimate, are_values=are_values
            )
        else:
            raise InputError(
                f"affinity must be 'nearest_neighbors' or 'precomputed', not {self.affinity!r}."
            )
        return self._fitted.estimates.copy()

    def _by_names(self, X: Any) -> Any:
        """A frame of any library as pandas', with the latitude first on a globe."""
        return frame_of_points(X, self.metric)[0] if self.metric == "haversine" else as_pandas(X)

    def _predict(self, X: Any) -> Floats:
        """A row of estimates for each new row: a weighted mean of its neighbours'."""
        check_is_fitted(self, "transduction_")
        if _is_graph(X):
            raise InputError(
                "A graph can be fitted, but not predicted: transduction_ has the answer at each "
                "of its nodes. For new nodes, pass their edge weights to the fitted ones."
            )
        X = validate_data(self, self._by_names(X), accept_sparse="csr", reset=False)
        if self._fitted.nearest is not None:
            return self._fitted.nearest.at(checked_rows(X, self.metric))
        check_non_negative(X, f"{type(self).__name__}, whose rows are edge weights")
        return self._fitted.by_weights(sp.csr_array(X, dtype=np.float64))

    def _score(self, measure: Any, predicted: Ids, y: Any, sample_weight: Any) -> float:
        y, labeled = self._targets(as_pandas(y))
        check_consistent_length(y, predicted, sample_weight)
        if not labeled.any():
            raise InputError("y has no labels to score. Split the rows so that each part has some.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[labeled]
        return float(measure(_plain(y[labeled]), predicted[labeled], sample_weight=weights))

    def _targets(self, y: Any, fitting: bool = False) -> tuple[Ids, Mask]:
        """y as a flat array, and which of its entries are labels."""
        raise NotImplementedError

    def _estimate(self, graph: Graph, y: Ids, labeled: Mask, covariates: Any) -> Floats:
        """A row of estimates for each node. Without covariates, each component has a label."""
        raise NotImplementedError


class GraphRegressor(RegressorMixin, _GraphEstimator):  # type: ignore[misc]
    """Semi-supervised regression by `fill`. NaN in y marks an unlabelled row; −1 is a value.

    Args:
        n_neighbors: How many nearest rows each row is joined to, and a new row is predicted from.
        metric: ``"euclidean"``, ``"cosine"``, or ``"haversine"`` for latitude and longitude.
        affinity: ``"nearest_neighbors"``, or ``"precomputed"`` if X holds edge weights to the
            fitted rows. `fit` also takes a `Graph` or a networkx graph for X.
        stiffness: As for `fill`.
        robust: As for `fill`.
        transform_labels: The `transform` of `fill`. In scikit-learn, that name is a method's.
        limits: As for `fill`.
        family: As for `fill`. Angles are averaged and scored on the circle.
        solver: A linear solver's name, or an instance.

    Attributes:
        transduction_: The estimate for each fitted row; NaN if no label reaches it.

    Example:
        >>> import numpy as np
        >>> from graphrecover.estimators import GraphRegressor
        >>> X, y = [[0], [1], [2], [3]], [2.0, np.nan, np.nan, 2.0]
        >>> GraphRegressor(n_neighbors=2).fit(X, y).predict([[1.5]]).round(6)
        array([2.])
    """

    def __init__(
        self,
        n_neighbors: int = 10,
        *,
        metric: str = "euclidean",
        affinity: str = "nearest_neighbors",
        stiffness: Any = "auto",
        robust: bool | str = "auto",
        transform_labels: str | None = "auto",
        limits: Any = "auto",
        family: str = "auto",
        solver: Any = "auto",
    ) -> None:
        self.n_neighbors, self.metric, self.affinity = n_neighbors, metric, affinity
        self.stiffness, self.robust, self.solver = stiffness, robust, solver
        self.transform_labels, self.limits, self.family = transform_labels, limits, family

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate a value for every row of X, from those that y gives.

        Args:
            X: A row of features for each node, or the graph's weights; or a `Graph` or a networkx
                graph.
            y: A value for each row, or NaN or None. With a graph, it may go by node id.
        """
        self.transduction_ = self._values(self._fit(X, y))
        return self

    def predict(self, X: Any) -> Floats:
        """A value for each row of X, without fitting again; the labels' mean if none reaches it.

        Args:
            X: Rows of features, or of edge weights to the fitted rows.
        """
        return self._values(self._predict(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² for X, on the rows that y labels.

        Args:
            X: Rows of features, or of edge weights to the fitted rows.
            y: Their true values, or NaN.
            sample_weight: A weight for each row in the score.
        """
        measure = _r2_of_angles if self.family.lower() == "angle" else r2_score
        return self._score(measure, self.predict(X), y, sample_weight)

    def _targets(self, y: Any, fitting: bool = False) -> tuple[Ids, Mask]:
        values = column_or_1d(real_array(y, "The entries of y"), warn=fitting)
        return values, ~np.isnan(values)

    def _estimate(self, graph: Graph, y: Ids, labeled: Mask, covariates: Any) -> Floats:
        model = {name: getattr(self, name) for name in ("stiffness", "robust", "limits", "solver")}
        values = fill(graph, y, transform=self.transform_labels, family=self.family, **model).values
        self._is_signed = is_signed(y) if self.family.lower() == "angle" else None
        if self._is_signed is None:
            return values[:, None]
        return np.column_stack([np.cos(np.radians(values)), np.sin(np.radians(values))])

    def _values(self, estimates: Floats) -> Floats:
        """Angles are carried over to other rows as unit vectors."""
        if self._is_signed is None:
            return estimates[:, 0]
        return on_dial(np.angle(estimates @ [1, 1j], deg=True), self._is_signed)


class GraphClassifier(ClassifierMixin, _GraphEstimator):  # type: ignore[misc]
    """Semi-supervised classification by `classify`. −1, NaN or None in y marks an unlabelled row.

    If y holds just −1 and 1, those are taken for two classes. Otherwise −1 beside NaN or None is
    refused. The nearest neighbours get the Gaussian weights of `Graph.from_points`.

    Args:
        n_neighbors: How many nearest rows each row is joined to, and a new row is predicted from.
        metric: ``"euclidean"``, ``"cosine"``, or ``"haversine"`` for latitude and longitude.
        affinity: ``"nearest_neighbors"``, or ``"precomputed"`` if X holds edge weights to the
            fitted rows. `fit` also takes a `Graph` or a networkx graph for X.
        covariates: Whether the rows of X are also `classify`'s covariates, beside making the graph.
        priors: As for `classify`.
        solver: A linear solver's name, or an instance.

    Attributes:
        classes_: The classes, sorted.
        transduction_: The class of each fitted row.
        label_distributions_: Its probabilities, with a column for each class.

    Example:
        >>> from graphrecover.estimators import GraphClassifier
        >>> model = GraphClassifier(n_neighbors=1).fit([[0], [1], [8], [9]], [0, -1, -1, 1])
        >>> model.transduction_, model.predict([[7]])
        (array([0, 0, 1, 1]), array([1]))
    """

    def __init__(
        self,
        n_neighbors: int = 10,
        *,
        metric: str = "euclidean",
        affinity: str = "nearest_neighbors",
        covariates: bool = False,
        priors: Any = "equal",
        solver: Any = "auto",
    ) -> None:
        self.n_neighbors, self.metric, self.affinity = n_neighbors, metric, affinity
        self.covariates, self.priors, self.solver = covariates, priors, solver

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate a class for every row of X, from those that y gives.

        Args:
            X: A row of features for each node, or the graph's weights; or a `Graph` or a networkx
                graph.
            y: A class for each row, or −1, NaN or None. With a graph, it may go by node id.
        """
        if not isinstance(self.covariates, bool | np.bool_):
            raise InputError("covariates must be True or False: the features themselves go in X.")
        self.label_distributions_ = self._fit(X, y, bool(self.covariates))
        self.transduction_ = self.classes_[self.label_distributions_.argmax(axis=1)]
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Each class's probability for each row of X, without fitting again.

        Args:
            X: Rows of features, or of edge weights to the fitted rows.
        """
        return self._predict(X)

    def predict(self, X: Any) -> Ids:
        """The likeliest class of each row of X, without fitting again.

        Args:
            X: Rows of features, or of edge weights to the fitted rows.
        """
        best = self._predict(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy for X, on the rows that y labels.

        Args:
            X: Rows of features, or of edge weights to the fitted rows.
            y: Their true classes, or a mark for none.
            sample_weight: A weight for each row in the score.
        """
        return self._score(accuracy_score, self.predict(X), y, sample_weight)

    def _targets(self, y: Any, fitting: bool = False) -> tuple[Ids, Mask]:
        import pandas as pd

        y = column_or_1d(class_array(y), warn=fitting)
        present = pd.notna(y) & ~pd.Series(y).map(is_blank).to_numpy(bool)
        classes = set(y[present]) if fitting else set(self.classes_)
        if classes == {-1, 1}:
            return y, present
        is_marked = pd.Series(y).isin([-1, "-1"]).to_numpy()
        if fitting and is_marked.any() and not present.all():
            raise InputError(
                "y has both −1 and empty entries, so −1 could be a class or mark an unlabelled "
                "row. If it is a class, give it another name; if not, mark all such rows one way."
            )
        return y, present & ~is_marked

    def _estimate(self, graph: Graph, y: Ids, labeled: Mask, covariates: Any) -> Floats:
        import pandas as pd

        known = _plain(y[labeled])
        assert_all_finite(known, input_name="y")
        check_classification_targets(known)
        self.classes_, codes = np.unique(known, return_inverse=True)
        if self.classes_.dtype.kind in "OU":
            check_classes(self.classes_, every_node_has_one=bool(labeled.all()))
        _refuse_encoded_mark(graph, self.classes_, codes)
        priors = parse_priors(self.priors, self.classes_)
        return classify(
            graph,
            pd.Series(codes, np.flatnonzero(labeled)),
            covariates=covariates,
            priors="equal" if priors is None else dict(enumerate(priors)),
            solver=self.solver,
        ).probabilities


def _refuse_encoded_mark(graph: Graph, classes: Ids, codes: Indices) -> None:
    """Stop where a meta-estimator has encoded the mark −1 as a class 0.

    Rows that lost their labels lie anywhere. So the other classes have as many such neighbours as
    those rows have themselves, although they keep apart from each other.
    """
    if len(codes) < graph.n_nodes or len(classes) < 3 or classes.tolist() != [*range(len(classes))]:
        return
    own, beside = (codes[end] for end in graph.adjacency.nonzero())
    is_scattered = np.mean(beside[own > 0] == 0) > _AS_BY_CHANCE * np.mean(beside[own == 0] == 0)
    # Labels may be too few to be neighbours, so the others are compared two steps apart as well.
    others = sp.csr_array(np.eye(len(classes))[codes][:, 1:])
    near = graph.adjacency.sign() @ others
    pairs = (near.T @ near + others.T @ near).toarray() - np.diag(near.sum(axis=0))
    shares = pairs.sum(axis=0) / max(pairs.sum(), 1)
    keep_apart = 1 - np.trace(pairs) / max(pairs.sum(), 1) < (1 - shares @ shares) / 2
    if is_scattered and keep_apart and pairs.sum() >= _FEWEST_PAIRS:
        raise InputError(
            "The class 0 is scattered among the others, as unlabelled rows are. VotingClassifier, "
            "StackingClassifier and cross_val_predict with predict_proba encode −1 as 0, so they "
            "cannot pass unlabelled rows on: fit and predict each split yourself. If 0 is a true "
            "class, name the classes with text."
        )


def _r2_of_angles(truth: Floats, predicted: Floats, sample_weight: Any) -> float:
    """With the errors, and the deviations from the mean direction, taken on the circle."""
    weights = np.ones(len(truth)) if sample_weight is None else sample_weight
    offsets = around_zero(truth - mean_direction(sp.csr_array(weights[None]), truth))
    errors = around_zero(truth - predicted)
    return float(r2_score(offsets, offsets - errors, sample_weight=weights))


def _is_graph(X: Any) -> bool:
    return isinstance(X, Graph) or hasattr(X, "is_multigraph")  # as networkx's have


def _joined_by_places(graph: Graph, given: Graph, labeled: Mask) -> Graph:
    """With the pieces joined as those of nearest rows are, if the `given` graph has places."""
    places, on_globe = placement_of(given).coordinates, placement_of(given).axes == names.GLOBE
    if places is None or not np.isfinite(places).all():
        return graph
    places, metric = (places[:, ::-1], "haversine") if on_globe else (places, "euclidean")
    weakest = graph.adjacency.data.min(initial=1)
    return joined(graph, labeled, checked_rows(places, metric), metric, weakest)


def _in_node_order(graph: Graph, y: Any) -> tuple[sp.csr_array, Any]:
    """The graph's weights, and y in their order if it goes by node id."""
    matcher = Matcher(graph)
    rows = matcher.rows(y, "y", are_labels=True)
    cells = np.fromiter(rows.cells, object) if isinstance(y, Mapping) else class_array(rows.cells)
    if rows.found is None:
        matcher.check_length(rows, cells.shape, "y")
        return graph.adjacency, rows.cells
    return graph.adjacency, matcher.frame(replace(rows, cells=cells.astype(object)), "y").iloc[:, 0]


def _plain(labels: Ids) -> Ids:
    """Numbers as numbers, which None beside them had made objects."""
    if labels.dtype != object or all(isinstance(name, str) for name in labels):
        return labels
    if any(isinstance(name, str) for name in labels):
        raise InputError("y mixes text and numbers; write all the classes one way.")
    return np.array(labels.tolist())
