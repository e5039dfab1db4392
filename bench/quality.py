"""The quality suite: errors, intervals, warnings and suggestions, on real signals."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

import graphrecover as gr
from bench.isolation import Record
from bench.problems import Problem, case_name
from bench.quality_report import report
from bench.rivals import peer_values, regression_values
from bench.runner import Case, Settings
from bench.signals import Signal, available_signals, load_signal

__all__ = ["cases", "report"]

SEEDS = {"terrain": 3, "california": 5}  # and 10 elsewhere
SCORED = 5000  # nodes on which the regressions are scored, since RBF is slow at each

Draw = Callable[[Signal, float, float, int], Record]


def cases(settings: Settings) -> Iterator[Case]:
    names = available_signals(settings)
    grid = [(0.2, 0.5)] if settings.quick else itertools.product((0.02, 0.2), (0.1, 0.5))
    plan: list[tuple[str, Draw, str, float, float]] = []
    for name, (share, noise) in itertools.product(names, grid):
        if name == "crocodile":
            plan.append(("control", _control, name, share, noise))
        else:
            plan.append(("accuracy", _accuracy, name, share, noise))
        if noise == 0.5 and (name != "terrain" or settings.quick):
            plan.append(("shuffled", _shuffled, name, share, noise))
    for name in names if settings.quick else ("air_temperature", "california"):
        if name in names:
            plan.append(("suggest", _suggestions, name, 0.02, 0.1))
    for kind, draw, name, share, noise in plan:
        case = f"{kind}-{case_name(name, share)}-noise{noise}"
        yield case, partial(_run, kind, draw, name, share, noise, settings)


def _run(kind: str, draw: Draw, name: str, share: float, noise: float, given: Settings) -> Record:
    signal = load_signal(name, given)
    seeds = SEEDS.get(name, 10) if kind == "accuracy" else 10
    if (kind, name) == ("suggest", "air_temperature"):
        seeds = 50  # a draw adds only 16 labels, so single ratios scatter widely
    draws = [draw(signal, share, noise, seed) for seed in range(1 if given.quick else seeds)]
    faults = [f"seed {seed}: {d['wrong']}" for seed, d in enumerate(draws) if "wrong" in d]
    setting = {"kind": kind, "signal": name, "share": share, "noise": noise}
    return {**setting, "draws": draws, "faults": faults}


def _default(problem: Problem) -> tuple[gr.Recovery, Record]:
    """The answer without budgets; whether it drew the warning, and whether it deserved to."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gr.recover(problem.graph, problem.labels)
    mean = np.full(len(problem.truth), np.nanmean(problem.labels))
    return result, {
        "labels": len(problem.labeled),
        "tau": result.tau,
        "warned": any("does not help" in str(warning.message) for warning in caught),
        "over_mean": problem.error(result.values) / problem.error(mean),
    }


def _best(problem: Problem) -> np.ndarray:
    """The values at the τ that errs least: a scan over decades of γ and both ends, then refined."""
    least, best = np.inf, problem.truth

    def error(exponent: float) -> float:
        nonlocal least, best
        tau = 1 / (1 + 10.0**-exponent)
        values = gr.recover(problem.graph, problem.labels, tau=tau).values
        if (found := problem.error(values)) < least:
            least, best = found, values
        return found

    middle = np.clip(min([-np.inf, *range(-2, 3), np.inf], key=error), -3, 3)
    minimize_scalar(error, bounds=(middle - 1, middle + 1), options={"xatol": 0.03})
    return best


def _accuracy(signal: Signal, share: float, noise: float, seed: int) -> Record:
    problem = Problem.draw(signal.graph, signal.truth, share, noise, seed)
    recover = partial(gr.recover, problem.graph, problem.labels)
    default, record = _default(problem)
    centre, best = recover(**problem.budgets), _best(problem)
    answers = {
        "default": default.values,
        "harmonic": recover(tau=1).values,
        "τ♮": recover(tau="local", bound=False, **problem.budgets).values,
        "τ♭": recover(tau="global", bound=False, **problem.budgets).values,
        "Chebyshev": centre.values,
        **peer_values(problem),
    }
    ratios = {name: problem.error(values) / problem.error(best) for name, values in answers.items()}
    random, unknown = np.random.default_rng([2, seed]), np.flatnonzero(problem.unknown)
    if signal.points is not None:
        nodes = random.permutation(unknown)[:SCORED]
        for name, values in regression_values(problem, signal.points, nodes).items():
            errors = np.array([values, best[nodes]]) - signal.truth[nodes]
            ratios[name] = np.divide(*np.linalg.norm(errors, axis=1))
    fresh = signal.truth + noise * signal.truth.std() * random.standard_normal(len(signal.truth))
    low, high = default.prediction_interval(0.9)
    record |= {
        "ratios": ratios,
        "best_rms": problem.error(best) / np.sqrt(len(unknown)) / signal.truth.std(),
        "coverage": np.mean(((low <= fresh) & (fresh <= high))[unknown]),
        "bound_over_error": centre.error_bound / problem.error(centre.values),
        "bound_over_lower": centre.error_bound / centre.lower_bound,
    }
    if not (centre.certified and min(record["bound_over_error"], record["bound_over_lower"]) >= 1):
        record["wrong"] = "the bound does not hold, or is not certified"
    return record


def _control(signal: Signal, share: float, noise: float, seed: int) -> Record:
    return _default(Problem.draw(signal.graph, signal.truth, share, noise, seed))[1]


def _shuffled(signal: Signal, share: float, noise: float, seed: int) -> Record:
    truth = np.random.default_rng([3, seed]).permutation(signal.truth)
    return _control(Signal(signal.graph, truth), share, noise, seed)


def _suggestions(signal: Signal, share: float, noise: float, seed: int) -> Record:
    """The radius after a quarter more labels, suggested or random, at the same noise per label."""
    signal = signal.largest_component()
    problem = Problem.draw(signal.graph, signal.truth, share, noise, seed)
    count, budgets = round(len(problem.labeled) / 4), problem.budgets
    eta = budgets["eta"] * np.sqrt(1 + count / len(problem.labeled))
    random = np.random.default_rng([4, seed])
    additions = {
        "suggested": gr.suggest(signal.graph, problem.labeled, count, **budgets),
        "random": random.choice(np.flatnonzero(problem.unknown), count, replace=False),
    }
    radius = partial(gr.optimal_map, signal.graph, epsilon=budgets["epsilon"], eta=eta)
    radii = {name: radius([*problem.labeled, *added]).radius for name, added in additions.items()}
    return {"labels": len(problem.labeled), "added": count, **radii}
