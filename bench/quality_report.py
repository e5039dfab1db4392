"""The quality suite's tables and plot."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from bench import plots
from bench.isolation import Record
from bench.tables import at_most, marked, sections, table

OURS = ("default", "harmonic", "τ♮", "τ♭", "Chebyshev")
METHODS = (*OURS, "PyGSP", "GraphLearning", "scikit-network", "k-NN", "RBF")
ENOUGH_LABELS = 200  # for the intervals to be held to their level


def report(records: list[Record], folder: Path) -> str:
    accuracy = [record for record in records if record["kind"] == "accuracy"]
    if accuracy:
        _plot(accuracy, folder / "quality.png")
    setting = ["Signal", "Labels", "Noise"]
    return sections(
        table("Targets", ["Measure", "Measured (target)"], _targets(records, accuracy)),
        table(
            "Error over that of the best τ in hindsight; bold beats the default by over 1%",
            [*setting, "Best τ's RMS error / deviation", *METHODS],
            _error_rows(accuracy),
        ),
        "τ♮, τ♭ and Chebyshev are given the true budgets. The peers are at their defaults. "
        "k-NN and RBF use the coordinates, and are tuned on held-out labels.",
        table(
            "Intervals, and the Chebyshev bound with true budgets",
            [*setting, "90% intervals cover", "Bound / actual error", "Bound / lower bound, worst"],
            map(_bound_row, accuracy),
        ),
        table(
            "The warning that the graph does not help",
            [*setting, "Error / the mean's", "Warned", "No better than the mean, yet silent"],
            (_warning_row(record) for record in records if record["kind"] != "suggest"),
        ),
    )


def _all(record: Record, key: str) -> list[float]:
    return [draw[key] for draw in record["draws"]]


def _ratios(record: Record) -> dict[str, float]:
    """Each method's error over the best τ's, averaged over the seeds."""
    draws = [draw["ratios"] for draw in record["draws"]]
    return {method: fmean(draw[method] for draw in draws) for method in draws[0]}


def _setting(record: Record) -> list[str]:
    name = record["signal"] + ", shuffled" * (record["kind"] == "shuffled")
    return [name, f"{record['share']:.0%} ({record['draws'][0]['labels']:,})", str(record["noise"])]


def _targets(records: list[Record], accuracy: list[Record]) -> Iterator[list[str]]:
    if accuracy:
        excess = {record["case"]: 100 * (_ratios(record)["default"] - 1) for record in accuracy}
        worst = max(excess, key=excess.__getitem__)
        yield ["The default's excess error, %: mean", at_most(fmean(excess.values()), 2)]
        yield [f"The same, worst setting ({worst})", at_most(excess[worst], 10)]
    enough = [record for record in accuracy if record["draws"][0]["labels"] >= ENOUGH_LABELS]
    if cover := [fmean(_all(record, "coverage")) for record in enough]:
        text = f"{min(cover):.1%} to {max(cover):.1%} (86% to 94%)"
        met = min(cover) >= 0.86 and max(cover) <= 0.94
        yield [f"Coverage of 90% intervals, from {ENOUGH_LABELS} labels", marked(text, met)]
    controls = [d for r in records if r["kind"] in ("control", "shuffled") for d in r["draws"]]
    useless = [draw["warned"] for draw in controls if draw["over_mean"] >= 1]
    if useless:
        text = f"{sum(useless)} of {len(useless)} (all)"
        yield ["Warned, where a control is no better than the mean", marked(text, all(useless))]
    if warned := [w for r in accuracy if "temperature" in r["signal"] for w in _all(r, "warned")]:
        text = f"{sum(warned)} of {len(warned)} (none)"
        yield ["Warned, on county temperature", marked(text, not any(warned))]
    for record in (record for record in records if record["kind"] == "suggest"):
        ratios = [draw["suggested"] / draw["random"] for draw in record["draws"]]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f} over {len(ratios)} seeds"
        title = f"Radius after suggested over random labels, {record['signal']} ({spread})"
        yield [title, at_most(fmean(ratios), 0.65)]


def _error_rows(records: list[Record]) -> Iterator[list[str]]:
    each = [_ratios(record) for record in records]
    for record, ratios in zip(records, each, strict=True):
        cells = {
            method: f"**{ratio:.3f}**" if ratio < 0.99 * ratios["default"] else f"{ratio:.3f}"
            for method, ratio in ratios.items()
        }
        best = f"{fmean(_all(record, 'best_rms')):.3f}"
        yield [*_setting(record), best, *(cells.get(method, "") for method in METHODS)]
    columns = [[ratios[method] for ratios in each if method in ratios] for method in METHODS]
    for name, summary in (("Mean", fmean), ("Worst", max)) if records else ():
        yield [name, "", "", "", *(f"{summary(own):.3f}" if own else "" for own in columns)]


def _bound_row(record: Record) -> list[str]:
    return [
        *_setting(record),
        f"{fmean(_all(record, 'coverage')):.1%}",
        f"{fmean(_all(record, 'bound_over_error')):.1f}",
        f"{max(_all(record, 'bound_over_lower')):.4f}",
    ]


def _warning_row(record: Record) -> list[str]:
    draws = record["draws"]
    return [
        *_setting(record),
        f"{fmean(_all(record, 'over_mean')):.2f}",
        f"{sum(_all(record, 'warned'))} of {len(draws)}",
        str(sum(draw["over_mean"] >= 1 and not draw["warned"] for draw in draws)),
    ]


def _plot(records: list[Record], path: Path) -> None:
    picture, (axes,) = plots.panels(1, 8, 5)
    names = list(dict.fromkeys(record["signal"] for record in records))
    for record in records:
        k, ratios = names.index(record["signal"]), _ratios(record)
        places = [METHODS.index(method) + 0.1 * (k - (len(names) - 1) / 2) for method in ratios]
        axes.plot(list(ratios.values()), places, f"C{k}o", ms=3.5, label=record["signal"])
    axes.axvline(1, color="0.4", lw=1)
    plots.plain_log_ticks(axes, "x", (1, 1.1, 1.25, 1.5, 2, 3, 5, 7, 8, 9))
    axes.set_yticks(range(len(METHODS)), METHODS)
    axes.set(xlabel="error over the best τ's (a dot for each setting)", ylim=(len(METHODS), -1))
    plots.save(picture, path, legend_columns=4)
