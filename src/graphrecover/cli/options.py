"""The options that several commands share. Each reaches its command under its Python name.

One named ``ROLE_FIELD`` instead sets that field of the `Options` of the role's file.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from graphrecover.gmrf.families import FAMILIES
from graphrecover.graph.edges import SYMMETRIZE
from graphrecover.io.formats import FORMATS
from graphrecover.io.options import DEFAULT_NEIGHBOURS
from graphrecover.io.output import PICTURE_SUFFIXES, RESULT_SUFFIXES
from graphrecover.linalg.registry import SOLVERS

FILE = click.Path(path_type=Path)
WORD_OR_RANGE = "auto|none|LOW HIGH"
COUNT = click.IntRange(min=1)


def flag(usage: str, help: str, type: Any = None, *, name: str = "", **more: Any) -> click.Option:
    """An option from its `usage`, such as ``"--limits LOW HIGH"`` or ``"-o --output FILE"``."""
    flags = [word for word in usage.split() if word.startswith("-")]
    if values := usage.split()[len(flags) :]:
        more |= {"metavar": " ".join(values), "nargs": len(values)}
    elif type is None:
        more["is_flag"] = True
    return click.Option([*flags, name] if name else flags, help=help, type=type, **more)


def choice(usage: str, help: str, *choices: str) -> click.Option:
    """An option whose default is the first of its `choices`."""
    return flag(usage, help, click.Choice(choices, case_sensitive=False), default=choices[0])


def number_or(*words: str) -> Callable[[str], float | str]:
    """The type of a number or one of the `words`; with none, of a number or a column's name."""

    def parse(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            if words and text not in words:
                listed = ", ".join(words)
                raise click.BadParameter(f"{text!r} is neither a number nor {listed}.") from None
            return text

    return parse


def _one_or_each(_: click.Context, __: click.Parameter, given: tuple[float, ...]) -> Any:
    return list(given) if len(given) > 1 else given[0] if given else None


def _end(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise click.BadParameter("Give two numbers, with none for an open end.") from None


def _range(_: click.Context, __: click.Parameter, ends: tuple[str, str] | None) -> Any:
    if ends is None or {end.lower() for end in ends} == {"auto"}:
        return "auto"
    return tuple(map(_end, ends))


def with_both_ends(words: list[str]) -> list[str]:
    """With a lone auto or none after --limits said twice, as click needs a fixed count."""
    found: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        found += word.split("=", 1) if word.startswith("--limits=") else [word]
        if found[-2:-1] == ["--limits"] and found[-1].lower() in ("auto", "none"):
            try:
                _end(following)
            except click.BadParameter:
                found.append(found[-1])
    return found


def _anisotropy(text: str) -> Any:
    if text.lower() in ("auto", "none"):
        return None if text.lower() == "none" else "auto"
    try:
        return tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        raise click.BadParameter("Give auto, none, or RATIO,DEGREES such as 3,45.") from None


def output(what: str, suffixes: Iterable[str]) -> click.Option:
    words = f"Write {what} ({', '.join(suffixes)}), not to standard output."
    return flag("-o --output FILE", words, FILE)


def plot(what: str) -> click.Option:
    return flag("--plot FILE", f"Also draw {what} ({', '.join(PICTURE_SUFFIXES)}).", FILE)


def covariates(what: str) -> click.Option:
    return flag("--covariate NAME", f"{what}; may be repeated.", name="covariates", multiple=True)


def backend(usage: str, what: str, names: Iterable[str]) -> click.Option:
    return flag(usage, f"The {what}: {', '.join(names)} or a plug-in [auto].", default="auto")


RESULTS = output("a table or a map", RESULT_SUFFIXES)
JSON = flag("--json", "Print the summary as JSON on standard output instead.")
SOLVER = backend("--solver NAME", "linear solver", SOLVERS.built_in)
INTERVAL = flag("--interval LEVEL", "Add a prediction interval at this level, such as 0.9.", float)
ROBUST = flag(
    "--robust/--no-robust",
    "Leave out values that the others contradict; by default, if any is grossly wrong.",
    default=None,
    callback=lambda _, __, given: "auto" if given is None else given,
)
LIMITS = flag(
    f"--limits {WORD_OR_RANGE}",
    "Keep values and intervals in a range; none leaves an end open. By default, that is any "
    "floor or ceiling that the values show.",
    callback=_range,
    type=str,
)

BUDGETS = [
    flag(f"{name} X", words, float, multiple=True, callback=_one_or_each)  # or once for each signal
    for name, words in {
        "--epsilon": "The smoothness budget: the true signal has fᵀLf ≤ ε².",
        "--eta": "The noise budget: the labels' errors have ‖e‖ ≤ η.",
        "--edge-rms": "In place of --epsilon: a cap on the typical (RMS) step along an edge.",
        "--noise-rms": "In place of --eta: a cap on the typical (RMS) error of a label.",
    }.items()
]


def has_budgets(flags: dict[str, Any]) -> bool:
    return any(flags[str(budget.name)] is not None for budget in BUDGETS)


# Those of `fill` and `interpolate`.
MODEL = [
    RESULTS,
    plot("the estimate and its uncertainty"),
    INTERVAL,
    covariates("A column of numbers or categories that helps to predict"),
    flag(
        "--stiffness X",
        "How much the signal resists bending, from 0; by default the labels decide.",
        number_or("auto"),
        default="auto",
    ),
    ROBUST,
    flag(
        "--transform",
        "Model the signal on this scale; results keep the labels' units.",
        click.Choice(["auto", "none", "sqrt", "log"], case_sensitive=False),
        default="auto",
        callback=lambda _, __, given: None if given == "none" else given,
    ),
    LIMITS,
    choice(
        "--family",
        "Plain numbers, degrees, or counts (whose results are rates).",
        "auto",
        "gaussian",
        "angle",
        *FAMILIES,
    ),
    flag("--exposure X|COLUMN", "The counts' population, area or number of trials.", number_or()),
    flag("--noise-std X|COLUMN", "The values' known standard error.", number_or()),
    flag(
        "--anisotropy HOW",
        "auto, none, or RATIO,DEGREES: how much farther correlations reach at an angle, "
        "anticlockwise from the x axis.",
        _anisotropy,
        default="auto",
    ),
    flag("--above X", "Add the chance that a fresh measurement exceeds X.", float),
    flag("--samples N", "Add N joint draws of the true values.", COUNT, name="draws"),
    SOLVER,
    flag("--save FILE", "Also save the fit (.npz), for --model or Python's load.", FILE),
    flag(
        "--model FILE",
        "Refit a saved fit to the new values, with its options and no search.",
        FILE,
        name="model_path",
        is_eager=True,
    ),
]


def of_file(
    role: str, usage: str, help: str, type: Any = None, prefix: str = "--", **more: Any
) -> click.Option:
    """An option of one file. Its `usage` begins with the field's name, as in ``"id-column X"``."""
    field = usage.split(maxsplit=1)[0].partition("/")[0].replace("-", "_")
    return flag(prefix + usage, help, type, name=f"{role}_{field}", **more)


def argument(role: str, shown: str, *, required: bool = True) -> click.Argument:
    return click.Argument([f"{role}_path"], metavar=shown, type=FILE, required=required)


def _unless_only_file(context: click.Context, parameter: click.Parameter, path: Any) -> Any:
    """A saved model has its graph, so beside --model one file is the labels."""
    if path is None:
        if context.params.get("model_path") is None:
            raise click.MissingParameter(ctx=context, param=parameter)
        path, context.params["graph_path"] = context.params["graph_path"], None
    return path


def condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise click.BadParameter(f"Write a column and a value, such as year=2020, not {text!r}.")
    return name, value


def layout(role: str, shown: str, prefix: str = "--") -> list[click.Option]:
    def own(usage: str, help: str, type: Any = None, **more: Any) -> click.Option:
        return of_file(role, usage, help.format(shown), type, prefix, **more)

    where = "Read only the rows of {} with this value in this column; may be repeated."
    return [
        own("id-column NAME", "Where {} has the node ids: a column, or rows for row numbers."),
        own("separator CHAR", "The separator in {}: a character, tab or space."),
        own("decimal", "The decimal mark in {}.", click.Choice([".", ","])),
        own(f"header/{prefix}no-header", "Whether {} begins with a header.", default=None),
        own("encoding NAME", "The encoding of {}, such as cp1250, if it is not Unicode."),
        own("layer NAME", "The sheet or the layer of {}, if it has several."),
        own("where NAME=VALUE", where, condition, multiple=True),
    ]


def of_edges(role: str, column: str) -> list[click.Option]:
    """The options of a table whose rows are edges. `column` is the help for its values."""
    shown, prefix = f"--{role}", f"--{role}-"
    return [
        of_file(role, "column NAME", column, prefix=prefix, multiple=True),
        of_file(role, "ends A B", f"The columns of {shown} with each edge's ends.", prefix=prefix),
        *layout(role, shown, prefix)[1:],
    ]


def places(role: str, shown: str, *metrics: str) -> list[click.Option]:
    """The options of a table of points. Its metric is that of the command's other files too."""
    columns = f"The columns of {shown} that place its points, such as x y."
    metric = "The distance: euclidean on a plane, haversine on the globe [by the columns' names]."
    return [
        of_file(role, "coordinates COLUMN…", columns, multiple=True),
        flag("--metric", metric, click.Choice(["euclidean", "haversine", *metrics])),
    ]


def gaps(unknown: str, skip: str = "skip them") -> list[click.Option]:
    """What to do about values that are missing, and about rows that have no place."""
    code = "A code for no value, such as -9999; may be repeated."
    return [
        flag("--missing CODE", code, multiple=True),
        choice("--on-unknown", f"Stop at {unknown} (the default), or {skip}.", "raise", "skip"),
    ]


_WEIGHTS = (
    "unit, affinity (the file's values), inverse, nearest (for distances), COLUMN, inverse:COLUMN "
    "or nearest:COLUMN; for points, unit or gaussian."
)
_FORMAT = f"GRAPH's format, if its content misleads: {', '.join(FORMATS)}."
_NEIGHBOURS = f"Neighbours of each node, among points or distances [{DEFAULT_NEIGHBOURS}]."
GRAPH = [
    argument("graph", "GRAPH"),
    of_file("graph", "format NAME", _FORMAT, click.Choice(FORMATS)),
    of_file("graph", "weights HOW", _WEIGHTS),
    of_file("graph", "symmetrize", "How to combine a pair's weights.", click.Choice(SYMMETRIZE)),
    of_file("graph", "ends A B", "The two columns of GRAPH with the ends of its edges."),
    of_file("graph", "k N", _NEIGHBOURS, int),
    *places("graph", "GRAPH", "cosine"),
    *layout("graph", "GRAPH"),
]

COLUMN = of_file("labels", "column NAME", "The column with the values.", multiple=True)
NOISE_SCALE = flag("--noise-scale NAME", "The column with each value's relative noise.")
OF_LABELS = [
    COLUMN,
    *gaps("label ids that the graph lacks"),
    *layout("labels", "LABELS", "--labels-"),
]
LABELS = [argument("labels", "LABELS"), *OF_LABELS]

# For a command that can take every column of LABELS, and share them out.
SIGNALS = [
    *LABELS,
    NOISE_SCALE,
    of_file(
        "labels",
        "all-columns",
        "Take every column of numbers in LABELS that has no other use, each as a signal. To pick "
        "several, repeat --column.",
    ),
    flag("--jobs N", "Share several signals among N processes [1].", COUNT, default=1),
]
SIGNALS_FOR_MODEL = [
    click.Argument(
        ["labels_path"], metavar="LABELS", type=FILE, required=False, callback=_unless_only_file
    ),
    *SIGNALS[1:],
]
