"""What a likelihood must give: how labels become a latent field, and how that predicts labels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import scipy.sparse as sp

from graphrecover.arrays import Floats, Mask
from graphrecover.inputs.measurements import noise_weights
from graphrecover.tasks.field.domain import Places
from graphrecover.tasks.field.fitter import Chosen, Fitter
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent, Later, now
from graphrecover.tasks.field.transform import IDENTITY, Transform
from graphrecover.validation.cross_validation import LeaveOut
from graphrecover.validation.screens import Screen

AnyLabels = TypeVar("AnyLabels", bound=Labels)


class Predictive(Protocol):
    """The distribution of the signal at some places, before any transform is undone."""

    @property
    def values(self) -> Floats:
        """The mean of each true value."""

    @property
    def std(self) -> Floats:
        """Its deviation."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The ends of intervals that should hold a share `level` of fresh measurements."""

    def value_interval(self, level: float) -> tuple[Floats, Floats]:
        """The same for the true values."""

    def above(self, threshold: float) -> Floats:
        """The chance that a fresh measurement exceeds a threshold."""


class Recipe(NamedTuple):
    """How labels are to be fitted: at the parameters that were `chosen`, or else at the best.

    With no `transform`, the likelihood may choose one, or give up the one that was chosen.
    """

    transform: Transform | None
    screen: Screen
    chosen: Chosen | None

    @property
    def first_transform(self) -> Transform:
        """The one to start from."""
        return self.chosen.transform if self.chosen else self.transform or IDENTITY


@dataclass(frozen=True)
class Solution:
    """What a fit finds. Its errors are in the units of the estimates.

    Attributes:
        residuals: Each measurement less its prediction from the other nodes' labels, or NaN.
        outliers: The measurements that the screen found.
        held_out: The error at hold-outs that resemble the gaps, without dropped measurements.
        doubt: Why the hold-outs cannot vouch for the error bars, if they cannot.
    """

    latent: Latent
    chosen: Chosen
    residuals: Floats
    outliers: Mask
    held_out: LeaveOut | Later[LeaveOut | None] | None
    doubt: str | None

    @property
    def leave_out(self) -> LeaveOut | None:
        return now(self.held_out)

    @property
    def may_not_help(self) -> bool:
        """Whether to look at `leave_out`. It waits only where single labels are predicted well."""
        return not isinstance(self.held_out, Later)


class Likelihood(ABC):
    """How labels arise from the field.

    Attributes:
        is_direct: Whether a label is its place's value plus noise, so that it can be compared with
            estimates and with other labels, and a mean of values is linear in the field.
        has_typical_side: Whether a new label may be taken to have a typical one's side data.
        gives_rates: Whether the values are another quantity than the labels.
        unlike_numbers: What the labels are, in the words of a refusal of an option.
    """

    is_direct: ClassVar[bool] = False
    has_typical_side: ClassVar[bool] = False
    gives_rates: ClassVar[bool] = False
    unlike_numbers: ClassVar[str] = ""

    def informative(self, labels: AnyLabels) -> AnyLabels:
        """Those that say anything, once they are checked."""
        return labels

    def by_node(self, labels: Labels) -> Labels:
        """With a graph's repeats added up, if they are parts of one measurement."""
        return labels

    def weights(self, labels: Labels) -> Floats:
        """Those of the labels in their domain's problem."""
        return noise_weights(labels.side, labels.ids)

    def rough_field(self, labels: Labels) -> tuple[Floats, Floats]:
        """Before there is a model: the field as each label alone tells it, and its weight."""
        return labels.values, self.weights(labels)

    @abstractmethod
    def fit(self, fitter: Fitter, labels: Labels, recipe: Recipe) -> Solution:
        """Choose a model of the labels, fit it, and size its error bars."""

    @abstractmethod
    def predict(self, latent: Latent, labels: Labels, places: Places) -> Predictive: ...

    def signal(self, field: Floats) -> Floats:
        """The true values where the field has these."""
        return field

    def average(self, weights: sp.csr_array, values: Floats) -> Floats:
        """The mean of true values, for each row of `weights`."""
        means: Floats = weights @ values
        return means

    def near(self, values: Floats, centres: Floats) -> Floats:
        """The same values, written so that their differences from `centres` are distances."""
        return values
