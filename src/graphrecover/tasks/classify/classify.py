"""`classify`: a class at every node, from labels at a few."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, warn
from graphrecover.graph.graph import Graph, as_graph, components_of
from graphrecover.inputs.classes import parse_classes, parse_priors
from graphrecover.inputs.rows import Matcher
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import report_of, warn_of_unreached
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.native.resources import available_bytes
from graphrecover.tasks.classify.features import Features
from graphrecover.tasks.classify.result import Classification, Decision
from graphrecover.tasks.classify.stacking import Stacked, stack
from graphrecover.tasks.classify.trials import HeldVotes, can_hold_out, run_trials
from graphrecover.tasks.classify.votes import class_scores, extended, on_graph, votes

# For a graph that we make of points. Unit weights are 2 to 4 points behind on images of digits.
POINT_WEIGHTS = "gaussian"

# With fewer labels, in all or for the average class, a narrow win among the variants is luck.
_PLENTY, _PLENTY_A_CLASS = 100, 5
# Equal priors can cost twenty points where classes are uneven. So from this many labels, if they
# are uneven, another variant is taken if it is right at two more held-out labels.
_FEW, _CLEAR_LEAD = 20, 1.5
_LEAST_WORTH = 0.75  # of the labels, in independent ones: some can never be held out

# Up to this many nodes times classes, all the folds together take a fraction of a second.
_CHEAP_SCORES = 100_000

# Classes are uneven if this share of the labels, beyond chance, would have to change class to even
# them out. Otherwise the variants differ too little to be worth more solves on a large graph.
_UNEVEN_SHARE = 0.05

# Held-out labels stand for the other nodes only if those have features about as often.
_AS_COMPLETE = 0.8

# For each node and class: the solver's block, the scores, and a few arrays of votes.
# Features add eight kinds of evidence in each of up to seven runs.
_BYTES_A_SCORE, _BYTES_WITH_FEATURES = 40, 400


@guarded()
def classify(
    graph: Any,
    labels: Any,
    *,
    covariates: Any = None,
    priors: Any = "equal",
    solver: str | LinearSolver = "auto",
    on_unknown: str = "raise",
) -> Classification:
    """Give every node a class, and a probability for each class.

    Each class's indicator is smoothed over the graph, all at one γ, and divided by its mass. That
    works from one label a class upwards, like Poisson learning (Calder, Cook, Thorpe and Slepčev,
    2020). Any features are weighed against that by how well they predict held-out labels. The
    answer is an estimate, with no guarantee.

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: A mapping or Series from node id to class, or an array with an entry for each node.
            A class is any id, −1 included; None, NaN and blank text mean no label. A DataFrame or
            2-D array may hold one-hot columns.
        covariates: The nodes' features, or another model's probabilities: a frame by node id, or
            an array or a sparse matrix with a row for each node. Columns of text are categories.
            With them, a component needs no label.
        priors: ``"equal"``, or a mapping from each class to its expected share of the nodes. With
            ``"equal"`` and enough labels, their own frequencies are used if that predicts
            held-out labels better. A mapping of equal shares rules that out.
        solver: A linear solver's name, or an instance.
        on_unknown: ``"raise"`` or ``"skip"``, for labels and covariates whose ids are not in the
            graph.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: A solve did not pass our checks.
        BackendError: A named solver is missing, or unfit for this problem.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_edges([0, 1, 2, 3, 4], [1, 2, 3, 4, 5])
        >>> gr.classify(path, {0: "oak", 5: "ash"}).values.tolist()
        ['oak', 'oak', 'oak', 'ash', 'ash', 'ash']
    """
    ledger, graph = Ledger(), as_graph(graph)
    matcher = Matcher(graph, on_unknown)
    table = parse_classes(matcher, labels)
    graph = matcher.graph
    given, count = parse_priors(priors, table.classes), len(table.classes)
    named = named_solver(solver)
    features = None if covariates is None else Features.of(matcher, covariates, table)
    problem = Problem.of(
        graph, table.positions, np.ones(len(table.positions)), many_solves=count > 2
    )
    if features is None:
        _check_room(problem.size, count, _BYTES_A_SCORE)
    else:
        _check_room(graph.n_nodes, count, _BYTES_WITH_FEATURES)
    shares = table.shares[np.argsort(problem.positions)].toarray()  # in the order of `labeled`
    workspace = Workspace(problem, named, count, ledger)

    variants = _variants(shares, given)
    is_cheap = problem.size * count <= _CHEAP_SCORES
    trials = None
    if features is not None:  # given priors come in after the features, and must not count twice
        trials = run_trials(workspace, shares, _variants(shares, None) | variants, keep=True)
    elif is_cheap or (len(variants) > 1 and _are_uneven(shares)):
        trials = run_trials(workspace, shares, variants)
    rule = _best(trials, shares) if trials and given is None else next(iter(variants))
    scores = class_scores(workspace, shares)
    cast = votes(problem, shares, scores, variants[rule])
    decision = Decision(problem, shares, variants[rule], extended(problem, cast), named)

    if features is None:
        warn_of_unreached([problem], "the nodes there have no class")
    else:
        assert trials is not None
        own = rule if given is None else "equal"
        if given is not None:
            cast = votes(problem, shares, scores, np.full(count, 1 / count))
        stacked = stack(graph, features, problem, shares, cast, trials.get(own), given)
        decision = _with_features(graph, decision, features, stacked)
        trial = stacked.trial if stacked.helps else trials.get(rule)
        trials = {rule: replace(trial, folds=())} if trial else {}
        if not stacked.helps and count > 1:
            ledger.notes.append(
                "The covariates showed no sign of helping, so they count only where no label "
                "reaches."
            )
    if count == 1:
        ledger.notes.append("The labels have only one class, so it is the answer everywhere.")
    elif trials == {} or not can_hold_out(shares):
        ledger.notes.append("Too few labels can be held out to calibrate the probabilities.")
    if trials:
        trials[rule].warn_if_unsound(features is not None)
    report = report_of(ledger, rule, [problem])
    return Classification(graph, table.classes, decision, trials, report)


def _with_features(
    graph: Graph, decision: Decision, features: Features, stacked: Stacked
) -> Decision:
    problem, component = decision.problem, components_of(graph)
    is_unreached = problem.extend(np.zeros(problem.size), 1) > 0
    has_features = (np.bincount(component, features.is_known) > 0)[component]
    if count := int(np.sum(is_unreached & ~has_features)):
        warn(
            f"{count:,} of the nodes are in components with neither a label nor a covariate, so "
            "they have no class. Give each such component one or the other."
        )
    cast = np.where((is_unreached | stacked.helps)[:, None], stacked.votes, decision.votes)
    cast[on_graph(problem)[problem.labeled]] = decision.shares
    cast[is_unreached & ~has_features] = 0
    if stacked.trial is not None:
        _warn_of_featureless(features, problem)
    return replace(decision, votes=cast, uses_features=stacked.helps)


def _warn_of_featureless(features: Features, problem: Problem) -> None:
    is_known = features.is_known
    others = np.delete(is_known, problem.positions)
    if len(others) and others.mean() < _AS_COMPLETE * is_known[problem.positions].mean():
        warn(
            f"{np.sum(~others):,} of the {len(others):,} unlabelled nodes have no covariates, so "
            "the accuracy and the probabilities, which are judged at the labels, may be too high. "
            "Give those nodes theirs."
        )


def _variants(shares: Floats, given: Floats | None) -> dict[str, Floats | None]:
    """The priors to choose from, by name. The first wins a tie; None is the plain scores."""
    if given is not None:
        return {"given": given}
    labels, classes = shares.shape
    equal = np.full(classes, 1 / classes)
    if _are_plenty(shares) or (labels >= _FEW and _are_uneven(shares)):
        return {"equal": equal, "frequencies": shares.mean(axis=0), "plain": None}
    return {"equal": equal}


def _best(trials: dict[str, HeldVotes], shares: Floats) -> str:
    """The most accurate variant; or the first, if the labels are too clustered or few to tell."""
    first, best = next(iter(trials)), max(trials, key=lambda name: trials[name].accuracy)
    worth = trials[first].weights.sum()
    if worth < _LEAST_WORTH * min(len(shares), _PLENTY):
        return first
    lead = worth * (trials[best].accuracy - trials[first].accuracy)
    return best if _are_plenty(shares) or lead > _CLEAR_LEAD else first


def _are_plenty(shares: Floats) -> bool:
    labels, classes = shares.shape
    return bool(labels >= max(_PLENTY, _PLENTY_A_CLASS * classes))


def _are_uneven(shares: Floats) -> bool:
    labels, classes = shares.shape
    misplaced = np.abs(shares.mean(axis=0) - 1 / classes).sum() / 2
    by_chance = np.sqrt((classes - 1) / labels) / 2  # above its mean for even classes
    return bool(misplaced > by_chance + _UNEVEN_SHARE)


def _check_room(size: int, classes: int, bytes_a_score: int) -> None:
    needed = bytes_a_score * size * classes
    if size * classes > _CHEAP_SCORES and needed > (room := available_bytes()):
        raise InputError(
            f"{classes:,} classes on {size:,} nodes need about {needed / 1e9:,.1f} GB, and "
            f"{room / 1e9:,.1f} GB are free. Merge some classes; or, if the labels are "
            "measurements, use fill."
        )
