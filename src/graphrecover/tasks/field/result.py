"""What `Fit` and `Surface` share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from graphrecover.arrays import as_index
from graphrecover.caching import cached_property
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import report_of
from graphrecover.paths import FilePath
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.signals import Signals

if TYPE_CHECKING:
    import pandas as pd


class FieldResult(ABC):
    """A field for each signal. A subclass adds the questions, which differ only in their places."""

    _ids_name: str | None = None

    def __init__(self, fields: list[Field], names: list[Any] | None, ledger: Ledger) -> None:
        self._fields, self._signals = fields, Signals(names)
        signals, models = self._signals, [field.latent.model for field in fields]
        shapes = [field.anisotropy for field in fields]
        self.stiffness = signals.numbers([model.stiffness for model in models])
        self.gamma = signals.numbers([model.gamma for model in models])
        self.anisotropy = signals.objects([shape and shape.describe() for shape in shapes])
        self.transform = signals.objects([field.transform.name for field in fields])
        self.report = report_of(ledger, "reml", [field.domain.problem for field in fields])

    @cached_property
    def leave_out(self) -> Any:
        """The error at held-out labels as remote as the gaps, as a `LeaveOut`; None if too few."""
        return self._signals.objects([field.solution.leave_out for field in self._fields])

    @cached_property
    def coefficients(self) -> "pd.Series":
        """The change in the value for one unit of each covariate; 0 if it is of no use.

        A category has an entry ``"name=level"`` for each level, relative to the average label.
        After a transform, effects are averaged over the labels.
        """
        return self._signals.keyed([field.coefficients() for field in self._fields])

    @cached_property
    def outliers(self) -> Any:
        """The ids of the labels that were left out, as an Index; for several signals, one each."""
        each = (field.labels.ids[field.solution.outliers] for field in self._fields)
        return self._signals.objects([as_index(ids).set_names(self._ids_name) for ids in each])

    @cached_property
    def residuals(self) -> "pd.Series":
        """Each label less its prediction from those elsewhere, by node id or by the samples' rows.

        It is NaN for the only labelled node of a component.
        """
        import pandas as pd

        def of(field: Field) -> "pd.Series":
            ids = as_index(field.labels.ids).set_names(self._ids_name)
            return pd.Series(field.solution.residuals, ids, name="residual", copy=True)

        return self._signals.keyed(list(map(of, self._fields)))

    def save(self, path: FilePath) -> None:
        """Write the inputs and the chosen model to one file, which `load` opens.

        Args:
            path: Its name, which ends in ``.npz``. Only a saved fit is ever replaced.
        """
        from graphrecover.tasks.archive import write_archive

        write_archive(self._record(), path)

    @abstractmethod
    def _record(self) -> dict[str, Any]: ...


def arguments_of(result: FieldResult) -> dict[str, Any]:
    """The options of the call that made it, as they were given."""
    return result._fields[0].settings.arguments
