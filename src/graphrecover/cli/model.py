"""The options of a fitted model, and what it came to in words, for the commands that fit one."""

import math
from typing import Any

import click

from graphrecover.cli.display import Fact, about, counted
from graphrecover.cli.inputs import Command
from graphrecover.errors import InputError, Option
from graphrecover.gmrf.families import FAMILIES

_MOST_EFFECTS = 12  # listed in a summary; the JSON has them all


def _number_or_auto(_: click.Context, __: click.Parameter, given: str) -> float | str:
    try:
        return given if given == "auto" else float(given)
    except ValueError:
        raise click.BadParameter(f"{given!r} is neither a number nor auto.") from None


def _anisotropy(_: click.Context, __: click.Parameter, given: str) -> Any:
    if given.lower() in ("auto", "none"):
        return None if given.lower() == "none" else "auto"
    try:
        return tuple(map(float, given.replace(",", " ").split()))
    except ValueError:
        raise click.BadParameter("Give auto, none, or RATIO,DEGREES such as 3,45.") from None


def _ends(_: click.Context, __: click.Parameter, given: tuple[str, str] | None) -> Any:
    try:
        return given and tuple(None if end.lower() == "none" else float(end) for end in given)
    except ValueError:
        raise click.BadParameter("Give two numbers, with none for an open end.") from None


limits_option = click.option(
    "--limits",
    nargs=2,
    metavar="LOW HIGH",
    callback=_ends,
    help="Keep values and intervals in this range; none leaves an end open.",
)


def model_options(command: Command) -> Command:
    """Add the arguments of the model, with columns' names for `covariates` and the side data."""
    options = [
        click.option(
            "--covariate",
            "covariates",
            metavar="NAME",
            multiple=True,
            help="A column of numbers or categories that helps to predict; may be repeated.",
        ),
        click.option(
            "--stiffness",
            default="auto",
            metavar="X",
            callback=_number_or_auto,
            help="How much the signal resists bending, from 0; by default the labels decide.",
        ),
        click.option(
            "--robust", is_flag=True, help="Leave out labels that their neighbours contradict."
        ),
        limits_option,
        click.option(
            "--family",
            type=click.Choice(["gaussian", *FAMILIES], case_sensitive=False),
            default="gaussian",
            help="poisson or binomial, if the values are counts. The results are then rates.",
        ),
        click.option(
            "--exposure",
            metavar="X|NAME",
            help="The counts' population, area or number of trials: a number, or a column.",
        ),
        click.option(
            "--noise-std",
            metavar="X|NAME",
            help="The values' known standard error: a number, or a column.",
        ),
        click.option(
            "--anisotropy",
            default="auto",
            metavar="HOW",
            callback=_anisotropy,
            help="auto, none, or RATIO,DEGREES: how much farther correlations reach at an angle, "
            "anticlockwise from the x axis.",
        ),
        click.option(
            "--above",
            type=float,
            metavar="X",
            help="Add the chance that a fresh measurement exceeds X.",
        ),
        click.option(
            "--samples",
            "draws",
            type=click.IntRange(min=1),
            metavar="N",
            help="Add N joint draws of the true values.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def model_fact(stiffness: float, gamma: float, *, chosen: bool) -> Fact:
    if stiffness == 0:
        shape = "A membrane, on which each value is an average of its neighbours"
    else:
        edges = counted(max(round(math.sqrt(stiffness)), 1), "edge")
        shape = f"A stiff surface, which carries slopes on for about {edges}"
    how = "chosen automatically" if chosen else "as given"
    return "model", f"{shape} (stiffness {about(stiffness, 3)}, {how}; γ = {about(gamma, 3)})."


def side_columns(settings: dict[str, Any]) -> dict[str, str]:
    """Turn --exposure and --noise-std into numbers in `settings`, or return their columns."""
    columns = {}
    for name in ("exposure", "noise_std"):
        try:
            settings[name] = settings[name] and float(settings[name])
        except ValueError:
            columns[name] = settings[name]
    return columns


def refuse_second_use(
    signals: list[Any], covariates: tuple[str, ...], sides: dict[str, str]
) -> None:
    """Stop if a column of values is to be a covariate, an exposure or a standard error too."""
    uses = {column: Option(name) for name, column in sides.items()}
    for name in signals:
        if name in covariates or name in uses:
            use = uses.get(name, "a covariate")
            raise InputError(f"{name!r} holds the values, so it cannot be " + use + ".")


def draw_columns(draws: Any) -> Any:
    """A frame of draws, whose columns are sample_1 and so on."""
    import pandas as pd

    return pd.DataFrame(draws, columns=[f"sample_{j + 1}" for j in range(draws.shape[1])])


def family_facts(family: str) -> list[Fact]:
    words = (
        f"The labels are {family.title()} counts, and the values are rates per unit of exposure."
    )
    return [] if family == "gaussian" else [("counts", words)]


def anisotropy_facts(anisotropy: tuple[float, ...] | None) -> list[Fact]:
    if anisotropy is None:
        return []
    if len(anisotropy) > 2:
        ranges = " : ".join(about(one, 3) for one in anisotropy)
        return [("anisotropy", f"Along the axes, correlations reach as far as {ranges}.")]
    ratio, degrees = anisotropy
    where = f"at {round(degrees) % 180}° anticlockwise from the x axis"
    return [("anisotropy", f"Correlations reach {about(ratio, 3)} times as far {where} as across.")]


def covariate_facts(coefficients: Any) -> list[Fact]:
    """The effect of a unit of each covariate, from the Series of coefficients."""
    used, unused = coefficients[coefficients != 0], coefficients.index[coefficients == 0]
    effects = [f"{name} {'+' * (value > 0)}{about(value, 3)}" for name, value in used.items()]
    sentences = [
        f"{heading}: {_listed(words)}."
        for heading, words in [("The effect of one unit", effects), ("No effect found", unused)]
        if len(words)
    ]
    return [("covariates", " ".join(sentences))] if sentences else []


def _listed(words: Any) -> str:
    more = len(words) - _MOST_EFFECTS
    return ", ".join(map(str, words[:_MOST_EFFECTS])) + (f" and {more:,} more" if more > 0 else "")
