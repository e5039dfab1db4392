"""Covariates, from the user's columns to a matrix of numbers of order one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from graphrecover.arrays import (
    LARGEST_VALUE,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    is_pandas,
    real_array,
)
from graphrecover.errors import InputError, note
from graphrecover.frames import as_pandas
from graphrecover.inputs.codes import refuse_codes

if TYPE_CHECKING:
    import pandas as pd

# Each level of a category costs a solve and a vector, so only the commonest get an effect.
_MOST_LEVELS = 100
# A level that one label has cannot be told from that label's noise. Ids and names are all such.
_FEWEST_IN_LEVEL = 2
# With this many labels, the levels that have no effect of their own can share one.
_FEWEST_POOLED = 10
# A number is wild if it lies this many widths outside the range of the labels' other numbers. For
# a Gaussian that is over 35 deviations, where no linear effect can be believed.
_MIDDLE, _WILD = (0.05, 0.95), 10
_MOST_NAMED = 5  # columns, in the notes


@dataclass(frozen=True)
class Guess:
    """What stands in for a covariate in each row, and its deviation; NaN where nothing does.

    For a category these are effects, and `loadings` has each level's effect over their variance.
    """

    values: Floats
    deviations: Floats
    loadings: Mapping[Any, float] = field(default_factory=dict)

    def rows(self, rows: Mask | Indices | slice) -> Self:
        return replace(self, values=self.values[rows], deviations=self.deviations[rows])


Guesses = Mapping[Any, Guess]


def rows_of(guesses: Guesses, rows: Mask | Indices | slice) -> dict[Any, Guess]:
    return {name: guess.rows(rows) for name, guess in guesses.items()}


@dataclass(frozen=True)
class _Number:
    """A numeric covariate, less its mean at the labels and over its deviation there."""

    name: Any
    centre: float
    spread: float  # infinite if it is constant, so that its column is zero
    tame: tuple[float, float] = (-np.inf, np.inf)  # beyond which a number counts as missing

    @classmethod
    def learn(cls, name: Any, column: "pd.Series", guess: Guess | None) -> "_Number":
        known = _numbers(name, column)
        if guess is not None:
            known = np.where(np.isnan(guess.values), known, guess.values)
        known = known[~np.isnan(known)]
        if len(known) == 0:
            return cls(name, 0.0, np.inf)
        low, high = _tame_range(known)
        known = known[(known >= low) & (known <= high)]
        reach = float(np.ptp(known))
        if reach <= 4 * ROUNDING * np.abs(known).max():
            return cls(name, float(known[0]), np.inf)
        return cls(name, float(known.mean()), reach * float(np.std(known / reach)), (low, high))

    @property
    def names(self) -> list[Any]:
        return [self.name]

    def usable(self, column: "pd.Series") -> Floats:
        """NaN where a number is missing or wild."""
        numbers, (low, high) = _numbers(self.name, column), self.tame
        return np.where((numbers < low) | (numbers > high), np.nan, numbers)

    def gaps(self, column: "pd.Series") -> Mask:
        return np.isnan(self.usable(column))

    def encode(self, column: "pd.Series", guess: Guess | None, design: Floats) -> None:
        numbers = self.usable(column)
        if guess is not None:
            numbers = np.where(np.isnan(guess.values), numbers, guess.values)
        design[:, 0] = np.nan_to_num((numbers - self.centre) / self.spread)

    def effects(self, coefficients: Floats) -> Floats:
        return coefficients / self.spread

    def slope(self, guess: Guess, coefficients: Floats) -> float:
        return float(coefficients[0] / self.spread)

    def unknown_variance(self, column: "pd.Series", coefficients: Floats) -> Floats:
        return np.where(self.gaps(column), coefficients[0] ** 2, 0.0)

    def remark(self, column: "pd.Series") -> str | None:
        numbers = _numbers(self.name, column)
        if len(wild := numbers[self.gaps(column) & ~np.isnan(numbers)]) == 0:
            return None
        return (
            f"The covariate {self.name!r} is as far out as {max(wild, key=abs):g} in "
            f"{_rows(len(wild))}, where no linear effect can be believed. It counts as missing "
            "there. If such values are true, give its logarithm."
        )


@dataclass(frozen=True)
class _Category:
    """A covariate of text, as an indicator of each level less the level's share of the labels.

    Levels that are too rare to be listed count as average, or if `is_pooled` as one more level.
    """

    name: Any
    levels: tuple[Any, ...]
    shares: Floats
    is_pooled: bool

    @classmethod
    def learn(cls, name: Any, column: "pd.Series", guess: Guess | None) -> "_Category":
        counts = column.astype(object).value_counts(sort=False)
        common = counts[counts >= _FEWEST_IN_LEVEL].nlargest(_MOST_LEVELS)
        levels = sorted(common.index, key=str)
        is_pooled = bool(counts.sum() - common.sum() >= _FEWEST_POOLED)
        total = (counts if is_pooled else common).sum()
        return cls(name, tuple(levels), common.loc[levels].to_numpy() / max(total, 1), is_pooled)

    @property
    def names(self) -> list[Any]:
        return [f"{self.name}={level}" for level in self.levels]

    def gaps(self, column: "pd.Series") -> Mask:
        return np.asarray(column.isna())

    def encode(self, column: "pd.Series", guess: Guess | None, design: Floats) -> None:
        codes = self._codes(column)
        np.subtract(codes[:, None] == np.arange(len(self.levels)), self.shares, out=design)
        design[self.gaps(column) if self.is_pooled else codes < 0] = 0
        if guess is not None:
            rows = ~np.isnan(guess.values)
            design[rows] = np.outer(guess.values[rows], self._direction(guess))

    def slope(self, guess: Guess, coefficients: Floats) -> float:
        return float(self._direction(guess) @ coefficients)

    def effects(self, coefficients: Floats) -> Floats:
        """Each level's, from that of the average label."""
        effects: Floats = coefficients - self.shares @ coefficients
        return effects

    def unknown_variance(self, column: "pd.Series", coefficients: Floats) -> Floats:
        variance = self.shares @ coefficients**2 - (self.shares @ coefficients) ** 2
        return np.where(self._codes(column) < 0, max(float(variance), 0.0), 0.0)

    def remark(self, column: "pd.Series") -> str | None:
        rare = column[self._codes(column) < 0].dropna()
        if len(rare) == 0:
            return None
        return (
            f"In {_rows(len(rare))}, the covariate {self.name!r} has a level that too few labels "
            f"share to show its effect, such as {str(rare.iloc[0])!r}. It counts as "
            f"{'one more level' if self.is_pooled else 'average'}, with wider error bars. If the "
            "levels are quantities, give them as numbers."
        )

    def _direction(self, guess: Guess) -> Floats:
        """The regression of the levels' indicators on the effect that was guessed."""
        direction: Floats = self.shares * [guess.loadings.get(level, 0.0) for level in self.levels]
        return direction

    def _codes(self, column: "pd.Series") -> Indices:
        """Each row's place in `levels`, or −1."""
        import pandas as pd

        codes: Indices = pd.Index(self.levels, dtype=object).get_indexer(column.astype(object))
        return codes


@dataclass(frozen=True)
class Trend:
    """How covariates become the columns of a design matrix.

    Where one is missing, its `Guess` stands in for it, or else its average.
    """

    terms: tuple[_Number | _Category, ...]

    @classmethod
    def learn(cls, covariates: Any, guesses: Guesses) -> "Trend":
        """From a frame or an array with a row for each measurement."""
        terms = [
            (_Category if is_text(column) else _Number).learn(name, column, guesses.get(name))
            for name, column in covariate_frame(covariates).items()
        ]
        return cls(tuple(terms))

    def design(self, covariates: Any, guesses: Guesses) -> Floats:
        """A row of numbers for each row of `covariates`, whose columns are those learnt from."""
        frame = self._columns(covariates)
        design = np.empty((len(frame), len(self._names)), order="F")
        for term, span in self._spans:
            term.encode(frame[term.name], guesses.get(term.name), design[:, span])
        return design

    def times(self, covariates: Any, guesses: Guesses, matrix: Floats) -> Floats:
        """The design times a matrix. A design with many levels is never held whole."""
        frame = self._columns(covariates)
        product = np.zeros((len(frame), matrix.shape[1]))
        for term, span in self._spans:
            if matrix[span].any():
                design = np.empty((len(frame), len(term.names)))
                term.encode(frame[term.name], guesses.get(term.name), design)
                product += design @ matrix[span]
        return product

    def unknown(self, covariates: Any, guesses: Guesses, coefficients: Floats) -> Floats:
        """For each row, the deviation over the labels of the effects that it has no value for."""
        frame = self._columns(covariates)
        variance = np.zeros(len(frame))
        for term, span in self._spans:
            own = term.unknown_variance(frame[term.name], coefficients[span])
            if (guess := guesses.get(term.name)) is not None:
                guessed = (term.slope(guess, coefficients[span]) * guess.deviations) ** 2
                own = np.where(np.isnan(guess.values), own, guessed)
            variance += own
        return np.sqrt(variance)

    def gaps(self, covariates: Any) -> dict[Any, Mask]:
        """For each covariate that is missing or wild somewhere, the rows in which it is."""
        frame = self._columns(covariates)
        each = {term.name: term.gaps(frame[term.name]) for term in self.terms}
        return {name: rows for name, rows in each.items() if rows.any()}

    def slopes(self, guesses: Guesses, coefficients: Floats) -> dict[Any, float]:
        """The effect of one unit of each guess."""
        return {
            term.name: term.slope(guesses[term.name], coefficients[span])
            for term, span in self._spans
            if term.name in guesses
        }

    def level_effects(self, name: Any, coefficients: Floats) -> dict[Any, float]:
        """Those of one category, from that of the average label."""
        term, span = next(pair for pair in self._spans if pair[0].name == name)
        assert isinstance(term, _Category)
        return dict(zip(term.levels, term.effects(coefficients[span]), strict=True))

    def note_doubts(self, covariates: Any) -> None:
        """Of missing values, rare levels and wild numbers."""
        frame = self._columns(covariates)
        _note_missing(frame)
        remarks = [remark for term in self.terms if (remark := term.remark(frame[term.name]))]
        for remark in remarks[:_MOST_NAMED]:
            note(remark)

    def in_user_units(self, coefficients: Floats) -> "pd.Series":
        """The design's coefficients, as the change in the value for a unit of each covariate."""
        import pandas as pd

        effects = np.empty(len(coefficients))
        for term, span in self._spans:
            effects[span] = term.effects(coefficients[span])
        return pd.Series(effects, pd.Index(self._names, tupleize_cols=False), name="coefficient")

    @property
    def _names(self) -> list[Any]:
        return [name for term in self.terms for name in term.names]

    @property
    def _spans(self) -> list[tuple[_Number | _Category, slice]]:
        """Each term, with its columns of the design."""
        bounds = np.cumsum([0, *(len(term.names) for term in self.terms)])
        return list(zip(self.terms, map(slice, bounds, bounds[1:]), strict=True))

    def _columns(self, covariates: Any) -> "pd.DataFrame":
        """The columns that were learnt from: by name, or in an array by position."""
        frame, names = covariate_frame(covariates), [term.name for term in self.terms]
        is_named = is_pandas(covariates) or isinstance(covariates, Mapping)
        if not is_named and frame.shape[1] == len(names):
            frame = frame.set_axis(names, axis=1)
        if absent := [name for name in names if name not in frame.columns]:
            raise InputError(
                f"The covariate {absent[0]!r} is missing. Give the same {len(names):,} columns "
                "that the model was fitted with."
            )
        return frame.loc[:, frame.columns.isin(names)]


def covariate_frame(covariates: Any) -> "pd.DataFrame":
    """A frame from a frame, a Series, a mapping from name to column, or an array of rows."""
    import pandas as pd

    if isinstance(covariates, str) or hasattr(covariates, "__fspath__"):
        raise InputError(f"covariates must be a table of values, not the name {covariates!r}.")
    covariates = as_pandas(covariates)
    try:
        frame = pd.DataFrame(covariates.toarray() if hasattr(covariates, "toarray") else covariates)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"covariates must be a frame, or an array with a column for each covariate: {error}."
        ) from None
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two covariates are called {twice!r}. Rename or remove one.")
    numbers = frame.select_dtypes("number", exclude=["complex", "timedelta"])
    refuse_codes(numbers.to_numpy(np.float64, na_value=np.nan), "The covariates")
    return frame


def _tame_range(numbers: Floats) -> tuple[float, float]:
    """Far around the middle of the numbers, and around any tail that leads on from it."""
    low, high = np.quantile(numbers, _MIDDLE, method="nearest")
    while low < high:
        reach = _WILD * (high - low)
        within = numbers[(numbers >= low - reach) & (numbers <= high + reach)]
        if (within.min(), within.max()) == (low, high):
            return low - reach, high + reach
        low, high = within.min(), within.max()
    return -np.inf, np.inf


def _note_missing(covariates: "pd.DataFrame") -> None:
    counts = covariates.isna().sum()
    if len(counts := counts[counts > 0]):
        listed = [f"{count:,} in column {name!r}" for name, count in counts.items()]
        listed[_MOST_NAMED:] = ["…"] if len(listed) > _MOST_NAMED else []
        note(
            f"{counts.sum():,} covariate {'value is' if counts.sum() == 1 else 'values are'} "
            f"missing ({', '.join(listed)}). Each is estimated from those around it, and the "
            "error bars allow for that."
        )


def _rows(count: int) -> str:
    return f"{count:,} row{'' if count == 1 else 's'}"


def is_text(column: "pd.Series") -> bool:
    from pandas.api.types import infer_dtype

    kind = infer_dtype(column, skipna=True)
    if kind in ("mixed", "mixed-integer") and not all(map(np.isscalar, column.dropna())):
        raise InputError(f"The covariate {column.name!r} must hold numbers or text. Remove it.")
    return kind in ("string", "bytes", "categorical", "mixed", "mixed-integer")


def _numbers(name: Any, column: "pd.Series") -> Floats:
    numbers = real_array(column, f"The values of the covariate {name!r}")
    if (extreme := np.abs(numbers) > LARGEST_VALUE).any():
        raise InputError(
            f"The covariate {name!r} is infinite or beyond 1e100 in {extreme.sum():,} rows. "
            "Correct them, or use NaN where it is not known."
        )
    return numbers
