"""The mesh around some samples as the domain of a field, and its places at other points."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, some
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, warn
from graphrecover.geometry.search import Search
from graphrecover.gmrf.anisotropy import Anisotropy
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.mesh import Mesh, mesh_around
from graphrecover.mesh.chart import Extent
from graphrecover.mesh.cloud import bunches
from graphrecover.mesh.nodes import MOST_PLACES, RESOLUTION, with_twins_joined
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.directions import anisotropy_of, fit_on
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.field import Field, Saved, Start
from graphrecover.tasks.field.gaps import Filler, expected
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.interpolate.samples import Samples
from graphrecover.validation.cross_validation import singly_helps
from graphrecover.validation.distances import Space

_MANY_MERGED, _FEWEST_MERGED = 0.1, 10  # a share of the samples, and a number


@dataclass(frozen=True, kw_only=True)
class Meshed(Domain):
    """The mesh lies in the coordinates that `anisotropy` gives, and was made for the `nodes`."""

    samples: Samples
    nodes: Floats
    mesh: Mesh

    def geometry(self) -> tuple[Space, Floats]:
        mesh, order = self.mesh, np.argsort(self.place)
        lengths = None if mesh.lengths is None else mesh.lengths[order][:, order]
        return Space(self.problem.laplacian, lengths, mesh.mass[order]), mesh.gaps()[order]

    def has_graph_of(self, earlier: Domain) -> bool:
        return self.mesh is cast(Meshed, earlier).mesh

    @property
    def scale(self) -> tuple[float, int]:
        return self.mesh.spacing, self.nodes.shape[1]

    @cached_property
    def place(self) -> Indices:
        """That of each of the mesh's nodes in the problem, which may renumber them."""
        return np.argsort(np.arange(self.problem.size)[self.reached])

    def beyond(self, points: Floats) -> Floats:
        """How far each point is outside the samples, in their radii; 0 among them."""
        return self._extent.beyond(_isotropic(points, self.anisotropy, self.samples))

    def places(
        self, latent: Latent, points: Floats, trend: Floats, unknown: Floats, beyond: Floats
    ) -> Places:
        """The model's own variances stop growing at the mesh's edge.

        Far out, a slope that the samples could hide moves the truth by their spread with every
        radius.
        """
        posterior = latent.model.posterior
        per_s = 1 / posterior.scale if posterior.scale > 0 else 0.0
        points = _isotropic(points, self.anisotropy, self.samples)
        stencil = self.mesh.stencil(points).renumbered(self.place)
        extra = stencil.unresolved @ posterior.conditional + (latent.spread * per_s * beyond) ** 2
        extra += self.mesh.gap_variances(points, posterior.field[self.place] * per_s)
        return Places(trend, unknown, stencil.values, stencil.shares, extra)

    @cached_property
    def _extent(self) -> Extent:
        return Extent.of(self.nodes, self.samples.sites.system.on_globe)


@dataclass(frozen=True)
class _OnSites:
    """The `Ground` whose rows are some samples, and whose places are any points."""

    samples: Samples

    def labels(self, rows: Indices, values: Floats) -> Labels:
        bare = replace(self.samples, covariates=None).subset(rows)
        return replace(bare, values=values, side=np.ones(len(rows)))

    def domain(self, samples: Samples, settings: Settings, ledger: Ledger, start: Start) -> Meshed:
        sites, weights = samples.sites.coordinates, settings.likelihood.weights(samples)
        if settings.likelihood.is_direct:  # counts are often equal by chance
            sites = _without_twins(sites, samples.values, ledger)
        shape = (start.anisotropy, False) if start else _anisotropy(samples, sites, settings)
        sites = _isotropic(sites, shape[0], samples)
        earlier = cast(Meshed, start.domain) if isinstance(start, Field) else None
        if earlier is not None and np.array_equal(sites, earlier.nodes):
            mesh = earlier.mesh
        else:
            progress.info("Building a mesh around %s samples", f"{len(sites):,}")
            mesh = mesh_around(sites, samples.sites.system.on_globe)
        if not isinstance(start, Saved):
            _refuse_lost_detail(samples, mesh)
        _note_merged(mesh.displaced, ledger)
        if np.ptp(mesh.site_nodes) == 0:
            warn("All the samples are at one place, so the surface is flat. Add samples elsewhere.")
        problem = Problem.of(mesh.graph, mesh.site_nodes, weights)
        return Meshed(problem, *shape, samples=samples, nodes=sites, mesh=mesh)

    def read(self, field: Field, where: Floats, trend: Floats) -> Floats:
        domain, sure = cast(Meshed, field.domain), np.zeros(len(where))
        places = domain.places(field.latent, where, trend, sure, domain.beyond(where))
        return expected(field, places)


def fit_on_mesh(
    given: Samples, settings: Settings, ledger: Ledger, start: Start
) -> tuple[Field, Filler | None]:
    samples, filler = settings.likelihood.informative(given), None
    if samples.covariates is not None:
        rows = samples.covariates, samples.sites.coordinates, np.arange(len(samples.values))
        filler = Filler(_OnSites(samples), samples, settings, *rows)
        samples = replace(samples, guesses=filler.guesses(start))
    field = fit_on(_OnSites(samples), samples, settings, ledger, start)
    if not settings.likelihood.gives_rates:
        _warn_if_unhelpful(field, field.unwrapped(samples.values))
    return field, filler


def _anisotropy(
    samples: Samples, sites: Floats, settings: Settings
) -> tuple[Anisotropy | None, bool]:
    """As `anisotropy_of` gives it, unless one that is learnt would draw the sites into bunches."""
    on_globe, axes = samples.sites.system.on_globe, sites.shape[1]
    lack = "a globe has no fixed directions." if on_globe else "a line has only one."
    in_space = None if on_globe or axes < 2 else sites
    found, is_provisional = anisotropy_of(samples, in_space, settings, lack, one_unit=False)
    may_bunch = isinstance(settings.anisotropy, str) and axes > 2
    return None if found and may_bunch and bunches(sites, found(sites)) else found, is_provisional


def _isotropic(points: Floats, anisotropy: Anisotropy | None, samples: Samples) -> Floats:
    """An offset is taken off first, or it would cost the map its digits."""
    return points if anisotropy is None else anisotropy(points - samples.origin)


def _warn_if_unhelpful(field: Field, values: Floats) -> None:
    """Nearness may fail in wide gaps alone, as in a river's bend, with nothing wrong."""
    if (held := field.solution.leave_out) is None or held.helps:
        return
    errors = (
        f"the leave-out error is {held.error:.3g}, against {held.mean_error:.3g} for the samples' "
        "mean."
    )
    if near := singly_helps(field.solution.residuals, values):
        warn(
            f"In the wide gaps between the samples, nearness does not help: {errors} Among the "
            f"samples it is {near.error:.3g}. Add samples in any gap that you need."
        )
    else:
        warn(f"Nearness does not help: {errors} Check the coordinates, or add samples.")


def _without_twins(sites: Floats, values: Floats, ledger: Ledger) -> Floats:
    joined = with_twins_joined(sites, values)
    if moved := int((joined != sites).any(axis=1).sum()):
        ledger.notes.append(
            f"{moved:,} samples repeat the value of a near one, and count as its copies."
        )
    return joined


def _refuse_lost_detail(samples: Samples, mesh: Mesh) -> None:
    """Sites that share a node count as repeats, unless strays or their values belie it."""
    if mesh.displaced.mean() <= _MANY_MERGED or len(mesh.displaced) > MOST_PLACES:
        return
    sites, first = np.unique(samples.sites.coordinates, True, axis=0)
    gaps, rows = Search(sites).others(slice(None), 1)
    reach = np.linalg.norm(sites - np.median(sites, axis=0), axis=1)
    if 0 < (is_stray := RESOLUTION * reach > np.median(gaps)).mean() <= _MANY_MERGED:
        raise InputError(
            f"The samples {some(samples.ids[np.sort(first[is_stray])])} lie so far out that the "
            "mesh cannot tell the others apart. Correct any stray coordinate, or leave their "
            "values empty."
        )
    values, nodes = samples.values[first], mesh.site_nodes[first]
    nearest, counts = rows[:, 0], np.bincount(nodes)
    freedom, is_merged = len(nodes) - np.count_nonzero(counts), nodes[nearest] == nodes
    if freedom < _FEWEST_MERGED or not is_merged.any():
        return
    within = np.sum((values - np.bincount(nodes, values)[nodes] / counts[nodes]) ** 2) / freedom
    # For repeats, the mean square of a difference is twice their variance.
    if np.mean((values - values[nearest])[is_merged] ** 2) < within / 2 - ROUNDING * np.var(values):
        raise InputError(
            f"{mesh.displaced.sum():,} samples are closer together than the mesh resolves, which "
            "is a millionth of their extent, and their values change over that distance. Correct "
            "any stray coordinate, or interpolate far-apart groups separately."
        )


def _note_merged(displaced: Mask, ledger: Ledger) -> None:
    if count := displaced.sum():
        room = f" A mesh has room for {MOST_PLACES:,} sites." * (len(displaced) > MOST_PLACES)
        ledger.notes.append(
            f"{count:,} samples share a node with a near site, and count as its repeats.{room}"
        )
