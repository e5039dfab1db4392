"""The options that several commands share. Each reaches its command under its Python name."""

from pathlib import Path
from typing import Any

import click

from graphrecover.cli.inputs import Command
from graphrecover.cli.pictures import PICTURE_SUFFIXES
from graphrecover.io.output import RESULT_SUFFIXES, SERIES_SUFFIXES
from graphrecover.linalg.registry import SOLVERS
from graphrecover.model.parameter import RULES
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS

BUDGETS = {
    "epsilon": "The smoothness budget: the true signal has fᵀLf ≤ ε².",
    "eta": "The noise budget: the labels' errors have ‖e‖ ≤ η.",
    "edge_rms": "In place of --epsilon: a cap on the typical (RMS) step along an edge.",
    "noise_rms": "In place of --eta: a cap on the typical (RMS) error of a label.",
}


def has_budgets(settings: dict[str, Any]) -> bool:
    return any(settings[name] is not None for name in BUDGETS)


def _together(*options: Command) -> Command:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _one_or_each(_: click.Context, __: click.Parameter, given: tuple[float, ...]) -> Any:
    return list(given) if len(given) > 1 else given[0] if given else None


def _number_or_rule(_: click.Context, __: click.Parameter, given: str) -> float | str:
    if given in ("auto", *RULES):
        return given
    try:
        return float(given)
    except ValueError:
        raise click.BadParameter(
            f"{given!r} is neither a number in [0, 1] nor one of auto, {', '.join(RULES)}."
        ) from None


budget_options = _together(
    *(
        click.option(
            f"--{name.replace('_', '-')}",
            type=float,
            metavar="X",
            multiple=True,  # once for all the signals, or once for each
            callback=_one_or_each,
            help=text,
        )
        for name, text in BUDGETS.items()
    )
)

quantity_option = click.option(
    "--quantity",
    type=click.Choice(["unlabeled", "all", "mean"]),
    default="unlabeled",
    help="What the guarantee is about [unlabeled].",
)

# Everything that states a `recover` problem, apart from its files.
problem_options = _together(
    click.option(
        "--tau",
        default="auto",
        metavar="T",
        callback=_number_or_rule,
        help="From 0 (flat) to 1 (through every label), or a rule: "
        f"{', '.join(RULES)} [chebyshev with budgets, reml without].",
    ),
    click.option("--gamma", type=float, metavar="G", help="τ/(1 − τ), in place of --tau."),
    budget_options,
    quantity_option,
    click.option(
        "--no-bound",
        "bound",
        flag_value=False,
        default=True,
        help="Use the budgets only to choose τ, and skip the guarantee.",
    ),
)

solver_option = click.option(
    "--solver",
    default="auto",
    metavar="NAME",
    help=f"The linear solver: {', '.join(SOLVERS.built_in)} or a plug-in [auto].",
)

sdp_option = click.option(
    "--sdp",
    default="auto",
    metavar="NAME",
    help=f"The SDP backend: {', '.join(SDP_BACKENDS.built_in)} or a plug-in [auto].",
)


def _file_option(*flags: str, help: str) -> Command:
    return click.option(*flags, type=click.Path(path_type=Path), metavar="FILE", help=help)


def plot_option(what: str) -> Command:
    return _file_option("--plot", help=f"Also draw {what} ({', '.join(PICTURE_SUFFIXES)}).")


series_option = _file_option(
    "-o",
    "--output",
    help=f"Write the table to a file ({', '.join(SERIES_SUFFIXES)}), not to standard output.",
)

results_option = _file_option(
    "-o",
    "--output",
    help=f"Write a table or a map ({', '.join(RESULT_SUFFIXES)}), not to standard output.",
)

interval_option = click.option(
    "--interval",
    type=float,
    metavar="LEVEL",
    help="Add the columns low and high: a prediction interval at this level, such as 0.9.",
)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the summary as JSON on standard output instead."
)
