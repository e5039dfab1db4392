"""`graphrecover interpolate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.display import Fact, about, counted, show, show_json
from graphrecover.cli.inputs import LabelsFile, samples_input
from graphrecover.cli.model import covariate_facts, model_fact, model_options
from graphrecover.cli.pictures import PICTURE_SUFFIXES, save_picture
from graphrecover.cli.terminal import progress
from graphrecover.errors import InputError, Option
from graphrecover.geometry.geography import Raster
from graphrecover.io.output import RESULT_SUFFIXES, check_output
from graphrecover.tasks.interpolate.reading import PICTURE_LEVEL, Reading
from graphrecover.validation.calibration import check_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from graphrecover.cli.targets import Targets


@click.command(short_help="Predict at other points, or on a grid, from scattered samples.")
@click.option(
    "--at",
    type=click.Path(path_type=Path),
    metavar="POINTS",
    help="Predict at the rows of this table or GIS file.",
)
@click.option(
    "--grid",
    type=float,
    metavar="STEP",
    help="Predict on a grid that covers the samples, with this step in the coordinates' units.",
)
@options.results_option
@options.plot_option("the estimate and its uncertainty")
@options.interval_option
@model_options
@options.json_option
@options.solver_option
@samples_input
def interpolate(
    labels_file: LabelsFile,
    at: Path | None,
    grid: float | None,
    output: Path | None,
    plot: Path | None,
    interval: float | None,
    covariates: tuple[str, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit a surface to SAMPLES, a table or GIS file of places with values, and read it elsewhere.

    Writes each point's coordinates, value and std, or a map of them. The error bars are calibrated
    on held-out samples; they are no guarantee. Covariates are columns of both SAMPLES and POINTS.

    \b
      graphrecover interpolate samples.csv --column zinc --grid 40 -o zinc.tif --plot zinc.png
      graphrecover interpolate sales.gpkg --column price --covariate rooms --at houses.gpkg
    """
    import pandas as pd

    from graphrecover.cli.targets import Targets

    inputs = [path for path in (labels_file.path, at) if path is not None]
    covariates = tuple(dict.fromkeys(covariates))
    _check_request(at, grid, covariates, labels_file)
    check_output(output, inputs, RESULT_SUFFIXES)
    check_output(plot, inputs, PICTURE_SUFFIXES)
    if interval is not None:
        check_level(interval)
    with progress():
        read = labels_file.read(extra=covariates)
        if read.labels.name in covariates:
            raise InputError(f"{read.labels.name!r} holds the values, so it cannot be a covariate.")
        samples = read.points
        assert samples is not None
        if at is not None:
            targets = Targets.read(at, samples, read.extra, labels_file.missing)
        else:
            targets = Targets.grid(grid or math.nan, samples, output)
        targets.check_output(output)

        surface = gr.interpolate(
            pd.DataFrame(samples.coordinates, columns=samples.axes),
            read.labels,
            covariates=read.extra if covariates else None,
            metric=samples.metric,
            noise_scale=read.noise_scale,
            on_unknown=labels_file.on_unknown,
            **settings,
        )
        level = interval or (PICTURE_LEVEL if plot else None)
        reading = surface._read(targets.sites, targets.covariates, level)
        results = pd.DataFrame({"value": reading.values, "std": reading.std})
        if interval is not None:
            results = results.assign(low=reading.low, high=reading.high)
        if plot is not None:
            save_picture(_picture(surface, targets, reading), plot, inputs)
        if output is not None:
            targets.write(results, output, inputs)
    if as_json:
        show_json(_record(surface, len(results)))
        return
    if output is None:
        targets.write(results, None, inputs)

    field = surface._field.model
    facts = [
        (
            "samples",
            f"{len(surface.residuals):,} of {read.labels.name!r}, by {', '.join(samples.axes)}",
        ),
        ("mesh", counted(surface._mesh.graph.n_nodes, "node")),
        *summary.work_facts(surface.report),
        model_fact(field.stiffness, field.gamma, chosen=settings["stiffness"] != field.stiffness),
        *covariate_facts(surface.coefficients),
        summary.leave_out_fact(surface.leave_out),
        _points_fact(targets, reading),
        *(("wrote", str(path)) for path in (output, plot) if path is not None),
    ]
    show(facts, err=True)


def _check_request(
    at: Path | None, grid: float | None, covariates: tuple[str, ...], samples: LabelsFile
) -> None:
    if (at is None) == (grid is None):
        raise InputError(
            "Say where to predict: give either " + Option("at") + " or " + Option("grid") + "."
        )
    if grid is not None and not 0 < grid < math.inf:
        raise InputError(Option("grid") + f" must be a positive step, not {grid:g}.")
    if grid is not None and covariates:
        raise InputError(
            "Covariates are not known on a new grid. Give "
            + Option("at")
            + " a file that has them."
        )
    if len(samples.column) > 1:
        raise InputError("Interpolate one signal at a time. Give " + Option("column") + " once.")


def _picture(surface: gr.Surface, targets: "Targets", reading: Reading) -> "Figure":
    """The points asked about; or the whole surface, if they are scattered and would show less."""
    from graphrecover.tasks.interpolate.picture import picture

    cells = targets.cells
    if cells is not None and targets.sites is not targets.points.coordinates:
        cells = None  # the raster is in another coordinate system than the samples
    if cells is None and targets.covariates is None and targets.sites.shape[1] <= 2:
        return surface.plot()
    return picture(surface._samples, targets.sites, reading, cells)


def _points_fact(targets: "Targets", reading: Reading) -> Fact:
    where = f"{len(reading.values):,}"
    if isinstance(targets.geography, Raster):
        where += " ({:,} rows of {:,})".format(*targets.geography.shape)
    low, high = about(reading.values.min()), about(reading.values.max())
    return "points", f"{where}, with values from {low} to {high}"


def _record(surface: gr.Surface, points: int) -> dict[str, Any]:
    return {
        "samples": len(surface.residuals),
        "points": points,
        "coefficients": surface.coefficients.to_dict(),
        "leave_out": surface.leave_out,
        "report": surface.report,
    }
