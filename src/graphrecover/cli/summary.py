"""What a result means, in words that a newcomer can use, or as JSON."""

import json
import math
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

import graphrecover as gr
from graphrecover.io.source import printable

Fact = tuple[str, str]  # a short heading, and words
_MOST_LISTED = 12  # covariates or classes; the JSON has them all

_RULES = {
    "given": "as given",
    "reml": "by the rule reml (the most likely, given the labels)",
    "chebyshev": "by the rule chebyshev (the tightest bound for these labels)",
    "global": "by the rule global (the best worst case over all possible labels)",
    "local": "by the rule local (both budgets are used in equal shares)",
}


def laid_out(facts: Iterable[Fact], *, wrap: bool = True) -> list[str]:
    """The headings in one column, and the words beside them."""
    rows = [(printable(heading), printable(words)) for heading, words in facts]
    indent = max((len(heading) for heading, _ in rows), default=0) + 2
    width = max(min(shutil.get_terminal_size((100, 0)).columns, 100), indent + 30)
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    lines = [heading.ljust(indent) + words for heading, words in rows]
    return list(map(wrapper.fill, lines)) if wrap else lines


def as_json(record: dict[str, Any]) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_plain(record), allow_nan=False)


def with_draws(table: Any, draws: Any) -> Any:
    """The table with a column for each draw: sample_1 and so on."""
    import pandas as pd

    return table.join(pd.DataFrame(draws).rename(columns=lambda j: f"sample_{j + 1}"))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # of NumPy or pandas
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def about(value: float, digits: int = 4) -> str:
    """`value` to `digits` significant digits, without an exponent where that is readable."""
    return f"{float(f'{value:.{digits}g}'):,.{max(digits, 9)}g}"


def at_most(value: float, digits: int = 4) -> str:
    """An upper bound, rounded up so that it stays one."""
    return about(float(Context(digits, ROUND_CEILING).create_decimal(str(value))), digits)


def at_least(value: float, digits: int = 4) -> str:
    """A lower bound, rounded down so that it stays one."""
    return about(float(Context(digits, ROUND_FLOOR).create_decimal(str(value))), digits)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def attributes(result: Any, *names: str) -> dict[str, Any]:
    """Part of a record, under the Python names."""
    return {name: getattr(result, name) for name in names}


def graph_record(graph: gr.Graph) -> dict[str, Any]:
    return {"nodes": graph.n_nodes, "edges": graph.n_edges, "components": graph.n_components}


def recovery_record(result: "gr.Recovery") -> dict[str, Any]:
    names = "tau", "gamma", "error_bound", "rms_bound", "lower_bound", "certified", "report"
    return attributes(result, *names)


def graph_fact(graph: gr.Graph) -> Fact:
    parts = [counted(graph.n_nodes, "node"), counted(graph.n_edges, "edge")]
    if graph.n_components > 1:
        parts.append(counted(graph.n_components, "component"))
    return "graph", ", ".join(parts)


def work_facts(report: gr.Report) -> list[Fact]:
    """The backends and why, the time, and the report's notes."""
    solver = f"{report.solver}, because {report.solver_reason}"
    facts = [("solver", solver if report.solver else "none was needed")]
    if report.sdp:
        facts.append(("sdp", f"{report.sdp}, because {report.sdp_reason}"))
    facts.append(("time", f"{about(report.seconds, 2)} s"))
    return facts + [("note", note) for note in report.notes]


def label_counts(table: Any, graph: gr.Graph) -> list[int]:
    """How many nodes are labelled, for each signal in a result's table."""
    return list(table["labeled"].to_numpy().reshape(-1, graph.n_nodes).sum(axis=1).tolist())


def entry(values: Any, signal: int) -> Any:
    """One signal's part of an attribute, which is a list or an array only if there are several."""
    return values[signal] if isinstance(values, list | np.ndarray) else values


def parameter_fact(result: "gr.Recovery", signal: int = 0) -> Fact:
    tau, gamma = entry(result.tau, signal), entry(result.gamma, signal)
    return "τ", f"{tau:.6g} (γ = {gamma:.4g}), {_RULES[result.report.rule]}"


def leave_out_fact(held: gr.LeaveOut | None, noun: str = "labels") -> Fact:
    if held is None:
        return "leave-out", f"There are too few {noun} to estimate the error."
    return "leave-out", (
        f"Held-out {noun} are predicted with a root-mean-square error of {about(held.error, 3)}, "
        f"against {about(held.mean_error, 3)} for the {noun}' mean ({held.count:,} were tried)."
    )


def model_record(fit: Any) -> dict[str, Any]:
    return attributes(fit, "stiffness", "gamma", "anisotropy", "transform", "outliers", "leave_out")


def model_facts(
    record: dict[str, Any], coefficients: dict[Any, float], flags: dict[str, Any]
) -> list[Fact]:
    """From one signal's `model_record`."""
    stiffness, facts = record["stiffness"], []
    if (family := flags["family"].title()) == "Angle":
        facts.append(("angles", "The values are directions in degrees, and intervals are arcs."))
    elif family not in ("Auto", "Gaussian"):
        words = f"The labels are {family} counts, and the values are rates per unit of exposure."
        facts.append(("counts", words))
    shape = "A membrane, on which each value is an average of its neighbours"
    if stiffness > 0:
        edges = counted(max(round(math.sqrt(stiffness)), 1), "edge")
        shape = f"A stiff surface, which carries slopes on for about {edges}"
    how = "as given" if flags["stiffness"] == stiffness else "chosen automatically"
    numbers = f"stiffness {about(stiffness, 3)}, {how}; γ = {about(record['gamma'], 3)}"
    facts.append(("model", f"{shape} ({numbers})."))
    if scale := {"sqrt": "square root", "log": "logarithm"}.get(record["transform"]):
        facts.append(("transform", f"It is of the labels' {scale}; results keep their units."))
    if record["anisotropy"] is not None:
        facts.append(("anisotropy", _anisotropy(*record["anisotropy"])))
    if coefficients:
        facts.append(("covariates", _effects(coefficients)))
    return [*facts, leave_out_fact(record["leave_out"])]


def _anisotropy(*numbers: float) -> str:
    if len(numbers) > 2:
        ranges = " : ".join(about(one, 3) for one in numbers)
        return f"Along the axes, correlations reach as far as {ranges}."
    ratio, degrees = numbers
    where = f"at {round(degrees) % 180}° anticlockwise from the x axis"
    return f"Correlations reach {about(ratio, 3)} times as far {where} as across."


def _effects(coefficients: dict[Any, float]) -> str:
    used = [f"{name} {'+' * (c > 0)}{about(c, 3)}" for name, c in coefficients.items() if c]
    unused = [str(name) for name, c in coefficients.items() if not c]
    parts = {"The effect of one unit": used, "No effect found": unused}
    return " ".join(f"{heading}: {listed(words)}." for heading, words in parts.items() if words)


def listed(words: Sequence[str]) -> str:
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
