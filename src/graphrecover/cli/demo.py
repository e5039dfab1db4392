"""`graphrecover demo`."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.display import about, show, show_json
from graphrecover.cli.pictures import PICTURE_SUFFIXES, save_picture
from graphrecover.cli.terminal import progress
from graphrecover.io.output import check_output
from graphrecover.model.arrays import Floats

_SHARE = 0.02  # of the nodes that are measured
_NOISE = 0.1  # of the terrain's standard deviation


@click.command(short_help="Recover a real terrain from 2% of its heights, and draw it.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="demo.png",
    metavar="FILE",
    help=f"Where to save the picture ({', '.join(PICTURE_SUFFIXES)}) [demo.png].",
)
@options.json_option
def demo(output: Path, as_json: bool) -> None:
    """Recover the terrain that matplotlib ships from noisy heights at 2% of its points.

    The truth is known here, so the budgets are exact, and the actual error can be set beside the
    guaranteed one.
    """
    check_output(output, suffixes=PICTURE_SUFFIXES)
    with progress():
        from graphrecover.plot.terrain import terrain_figure

        terrain = _terrain()
        graph, truth, rng = _grid(terrain.shape), terrain.ravel(), np.random.default_rng(0)
        measured = rng.choice(truth.size, round(_SHARE * truth.size), replace=False)
        noise = rng.normal(0, _NOISE * truth.std(), len(measured))
        labels = np.full(truth.size, np.nan)
        labels[measured] = truth[measured] + noise
        epsilon, eta = math.sqrt(truth @ (graph.laplacian @ truth)), math.sqrt(noise @ noise)
        result = gr.recover(graph, labels, epsilon=epsilon, eta=eta)
        layers = (array.reshape(terrain.shape) for array in (labels, result.values))
        save_picture(terrain_figure(terrain, *layers), output)

    hidden = np.isnan(labels)
    error = _rms((result.values - truth)[hidden])
    if as_json:
        own = {"epsilon": epsilon, "eta": eta, "rms_error": error}
        show_json(summary.recovery_record(graph, result) | own)
        return
    edge_rms, baseline = epsilon / math.sqrt(graph.n_edges), np.nanmean(labels) - truth[hidden]
    show(
        [
            ("signal", "the height of the land around the Jacksboro fault, Tennessee"),
            summary.graph_fact(graph),
            ("labels", f"noisy heights at {len(measured):,} nodes ({_SHARE:.0%})"),
            (
                "budgets",
                f"the true ones, ε = {about(epsilon)} and η = {about(eta)}: in root mean square, "
                f"neighbours differ by {about(edge_rms, 3)} m and labels err by "
                f"{about(_rms(noise), 3)} m",
            ),
            summary.parameter_fact(result),
            *summary.work_facts(result.report),
            *summary.guarantee_facts(result, "unlabeled", unit=" m"),
            (
                "actual error",
                f"{about(error, 3)} m, against {about(_rms(baseline), 3)} m for the labels' mean. "
                "The guarantee is larger because it covers the worst terrain that fits the labels "
                "and the budgets.",
            ),
            ("wrote", str(output)),
        ]
    )


def _terrain() -> Floats:
    from matplotlib.cbook import get_sample_data

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as sample:
        return np.asarray(sample["elevation"], dtype=np.float64)


def _grid(shape: Any) -> gr.Graph:
    """Each point joined to the one on its right and the one below."""
    ids = np.arange(math.prod(shape)).reshape(shape)
    source = np.append(ids[:, :-1], ids[:-1])
    return gr.Graph.from_edges(source, np.append(ids[:, 1:], ids[1:]), nodes=ids.ravel())


def _rms(errors: Floats) -> float:
    return math.sqrt(np.mean(errors**2))
