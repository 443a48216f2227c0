"""What is left of a result once its data is removed."""

from __future__ import annotations

import copy
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from .._util.storage import STORED, stored_as
from .._util.typing import Alternative, FloatArray
from ..covariance.leverage.satterthwaite import Satterthwaite
from ..discovery.clustering import Clustering
from ..exceptions import InferenceError, RefusedError, held_warnings
from ..fit.estimate import JointTest
from ..panel.factor import Factor
from ..panel.rows import Rows
from .contrasts import Contrasts
from .moments import condensed

if TYPE_CHECKING:
    from .base import RobustResults

ALPHAS = (0.01, 0.05, 0.1)
# Bytes. Degrees of freedom get more, since every test of several coefficients needs them.
_SMALL, _SMALL_DF = 2**16, 2**18
_REMEDY = "Do this before remove_data, or fit again."

if TYPE_CHECKING:
    kept = property
else:

    class kept(property):
        """A property that is worked out from the data, and remembered when that is removed."""

        def __get__(self, results, owner=None):
            if results is not None and self.fget.__name__ in results._kept:
                return copy.copy(results._kept[self.fget.__name__])
            return super().__get__(results, owner)


def strip(results: RobustResults) -> None:
    """Rebind the fields of `results`. What they held is shared, and so is never changed."""
    kind, nobs = type(results), results._scores.nobs
    found = (getattr(kind, name) for name in dir(kind))
    names = {item.fget.__name__ for item in found if isinstance(item, kept) and item.fget}
    outcome = results.model.endog_names
    small = {
        "_kept": {name: getattr(results, name) for name in sorted(names)},
        "_contrasts": _without_data(results._contrasts),
        "cov_kwds": light_items(results.cov_kwds, nobs),
        "model": Remains(endog=None, exog=None, endog_names=outcome, exog_names=results._names),
    }
    results._drop_data()
    for name in list(vars(results)):
        if isinstance(getattr(kind, name, None), cached_property):
            del results.__dict__[name]
    results.__dict__.update(small)


@stored_as("remains")
class Remains:
    """Stands in for something that held data: it has a few facts, and refuses the rest."""

    def __init__(self, **facts: Any) -> None:
        vars(self).update(facts)

    def __getattr__(self, name: str) -> Any:
        raise RefusedError(f"This needs the data, which was removed from the result. {_REMEDY}")


@stored_as("remembered")
@dataclass(frozen=True, eq=False)
class Remembered:
    """Answers for each coefficient, in place of a large reference or degrees of freedom."""

    df: FloatArray
    two_sided: FloatArray
    ends: dict[float, FloatArray]

    @classmethod
    def of(cls, source: Contrasts) -> Remembered:
        each = np.eye(len(source.scores.params))
        source = replace(source, aliasing=None, use_t=True)
        # Nobody has asked for these intervals yet, so none is worth a warning.
        with held_warnings():
            return cls(
                source.degrees_of_freedom(each),
                source.pvalues(each, np.zeros(len(each)), "two-sided"),
                {alpha: source.intervals(each, alpha) for alpha in ALPHAS},
            )

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return self._pick(self.df, contrasts)

    def of_joint(self, restrictions: FloatArray) -> float:
        return self._pick(self.df, restrictions)[0] if len(restrictions) == 1 else self._refuse()

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        if values.any() or alternative != "two-sided":
            self._refuse()
        return self._pick(self.two_sided, contrasts)

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        ends = self.ends[alpha] if alpha in self.ends else self._refuse()
        return np.sort(self._pick(ends, contrasts) * contrasts.sum(axis=1, keepdims=True))

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        self._refuse()

    def _pick(self, answers: FloatArray, contrasts: FloatArray) -> FloatArray:
        if (np.count_nonzero(contrasts, axis=1) != 1).any():
            self._refuse()
        return answers[np.nonzero(contrasts)[1]]

    def _refuse(self) -> NoReturn:
        raise InferenceError(
            "With this method, that needs the data, which was removed from the result. It kept "
            f"each coefficient's p-value, and its intervals for alpha in {ALPHAS}. {_REMEDY}"
        )


def _without_data(source: Contrasts) -> Contrasts:
    """The same standard errors, with whichever tests can do without the rows."""
    scores, estimate, nobs = source.scores, source.estimate, source.scores.nobs
    # These are condensed, but never cut: one that has rows is replaced below.
    df, reference = emptied(estimate.df, sys.maxsize), estimate.reference
    # Where the df come with a variance for each contrast, nothing smaller can stand in for them.
    is_joined = estimate.variance is not None and estimate.variance is estimate.df
    keeps_df = is_joined or is_light(df, nobs, max(_SMALL_DF, nobs))
    keeps_reference = is_light(reference, nobs)
    if not (keeps_df and keeps_reference):
        remembered = Remembered.of(source)
        df = df if keeps_df else remembered
        reference = reference if keeps_reference else remembered
    estimate = replace(
        estimate,
        df=df,
        reference=reference,
        variance=df if is_joined else estimate.variance,
        groups=tuple(_counted(groups) for groups in estimate.groups),
        clusters=emptied(estimate.clusters, nobs),
        details=light_items(estimate.details, nobs),
    )
    facts = ("params", "names", "plain_cov", "bread", "nobs", "df_resid", "is_least_squares")
    counts = ("n_observations", "dropped")
    remains: Any = Remains(**{name: getattr(scores, name) for name in facts + counts})
    return replace(source, scores=remains, estimate=estimate)


def light_items(items: Mapping[str, Any], nobs: int) -> dict[str, Any]:
    """The items that are small and hold no rows. Clusterings stay, without their series."""
    return {
        name: emptied(value, nobs) if isinstance(value, Clustering) else value
        for name, value in items.items()
        if isinstance(value, Clustering) or is_light(value, nobs)
    }


def emptied(value: Any, nobs: int) -> Any:
    """A copy of one of our records with its names and levels, and none of its `nobs` rows."""
    if isinstance(value, Satterthwaite):
        return condensed(value)
    if isinstance(value, Clustering):
        return Clustering(value.labels, method=value.method, tuning=value.tuning)
    if isinstance(value, Rows):
        return Rows(pd.DataFrame(), dropped=value.dropped)
    if isinstance(value, np.ndarray) and value.shape[:1] == (nobs,):
        return value[:0].copy()
    if type(value) is tuple:
        return tuple(emptied(item, nobs) for item in value)
    if type(value) is dict:
        return {key: emptied(item, nobs) for key, item in value.items()}
    if type(value) not in STORED.values():
        return value
    if fields := getattr(value, "__dataclass_fields__", None):
        twin = object.__new__(type(value))
        vars(twin).update(
            {k: emptied(item, nobs) for k, item in vars(value).items() if k in fields}
        )
        return twin
    return value if is_light(value, nobs) else Remains()


def is_light(value: Any, nobs: int, most_bytes: int = _SMALL) -> bool:
    """Whether `value` pickles into `most_bytes`, with no array as long as the rows are many."""
    try:
        _Scales(nobs, most_bytes).dump(value)
    except Exception:  # Too heavy; or some caller's object cannot be pickled at all.
        return False
    return True


class _Scales(pickle.Pickler):
    def __init__(self, nobs: int, most_bytes: int) -> None:
        super().__init__(_Sink(most_bytes), protocol=4)
        self.nobs = nobs

    def reducer_override(self, value: Any) -> Any:
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        if isinstance(value, Rows) or (is_array and max(value.shape, default=0) >= self.nobs):
            raise OverflowError
        return NotImplemented


@dataclass
class _Sink:
    room: int

    def write(self, data: bytes) -> None:
        self.room -= len(data)
        if self.room < 0:
            raise OverflowError


def _counted(groups: Factor) -> Factor:
    return Factor(groups.codes[:0].copy(), pd.RangeIndex(groups.n_levels), groups.name)
