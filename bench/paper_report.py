"""The paper's five figures, and how far each rule is from the best τ."""

from pathlib import Path
from statistics import fmean

from bench import plots
from bench.isolation import Record
from bench.tables import sections, table

# The graph and the noise in each panel of the error figures. Figure 2 is the bound.
FIGURES = {
    1: [("adjnoun", "uniform")],
    3: [("netscience", "uniform"), ("lesmis", "uniform")],
    4: [("netscience", "degree"), ("polbooks", "degree")],
    5: [("netscience", "inverse-degree"), ("dolphins", "inverse-degree")],
}
STAND_INS = {
    1: [("lesmis", "uniform")],
    **{k: [("karate", FIGURES[k][0][1]), ("lesmis", FIGURES[k][0][1])] for k in (3, 4, 5)},
}
RULES = {"local": "τ♮", "global": "τ♭", "chebyshev": "Chebyshev"}
CURVES = {  # the name and the line of each
    "local": ("τ♮", "C3-"),
    "local, 2η": ("τ♮, 2η", "C3--"),
    "global": ("τ♭", "C2-"),
    "global, 2η": ("τ♭, 2η", "C2--"),
    "harmonic": ("τ = 1", "k:"),
    "mean": ("τ = 0", "C7-."),
    "best": ("best τ", "C0-"),
}
COMPARED = [method for method in CURVES if method != "best"]


def report(records: list[Record], folder: Path) -> str:
    stand_in = all(record["is_stand_in"] for record in records)
    records = [record for record in records if record["is_stand_in"] == stand_in]
    panels = {(r["graph"], r["noise"]): r for r in records if "errors" in r}
    for number, wanted in (STAND_INS if stand_in else FIGURES).items():
        if own := [panels[panel] for panel in wanted if panel in panels]:
            _plot_errors(own, folder / f"paper-{number}.png")
    rows = []
    for record in (record for record in records if "bounds" in record):
        _plot_bound(record, folder / "paper-2.png")
        for rule, found in record["rules"].items():
            excess = found["bound"] / record["lower_bound"] - 1
            rows.append(
                [RULES[rule], *(f"{value:.3f}" for value in found.values()), f"{excess:.1%}"]
            )
    header = ["Graph", "Noise", *(CURVES[method][0] for method in COMPARED)]
    return sections(
        table(
            "Error above the best τ's, as drawn: mean (worst) over the numbers of labels",
            header,
            ([*panel, *_excesses([[e] for e in r["errors"]])] for panel, r in panels.items()),
        ),
        table(
            "The same on other signals: mean (worst signal)",
            header,
            ([*panel, *_excesses(r["other_signals"])] for panel, r in panels.items()),
        ),
        table("The bound on karate", ["Rule", "τ", "Bound", "Above the lower bound"], rows),
    )


def _excesses(groups: list[list[dict[str, float]]]) -> list[str]:
    """For each method, the mean and the largest of the groups' mean excess errors."""
    means = [
        [fmean(errors[method] / errors["best"] - 1 for errors in group) for group in groups]
        for method in COMPARED
    ]
    return [f"{fmean(own):.1%} ({max(own):.0%})" for own in means]


def _plot_errors(records: list[Record], path: Path) -> None:
    picture, row = plots.panels(len(records), 1.6 + 3.4 * len(records), 3.6)
    for axes, record in zip(row, records, strict=True):
        for method, (name, line) in CURVES.items():
            errors = [errors[method] for errors in record["errors"]]
            axes.plot(record["counts"], errors, line, lw=1.2, label=name)
        axes.set(title=f"{record['graph']}, {record['noise']} noise", xlabel="labelled nodes")
    row[0].set_ylabel("error on the unlabelled nodes")
    plots.save(picture, path, legend_columns=4 if len(records) == 1 else 7)


def _plot_bound(record: Record, path: Path) -> None:
    picture, (axes,) = plots.panels(1, 5, 3.6)
    axes.plot(record["taus"], record["bounds"], "C0-", label="upper bound")
    axes.axhline(record["lower_bound"], color="0.4", ls=":", label="what no method can beat")
    for rule, colour in (("local", "C3"), ("global", "C2")):
        axes.axvline(record["rules"][rule]["tau"], color=colour, ls="--", label=RULES[rule])
    axes.set(title="karate, 10 labels", xlabel="τ", ylabel="local worst-case error", xlim=(0, 1))
    plots.save(picture, path, legend_columns=2)
