"""A warning when lags lose far more rows than those at the start of each entity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._util.typing import BoolArray, IntArray
from ...exceptions import DataError, DataWarning, warn
from ..calendar.cadence import in_strides
from ..calendar.periods import describe, doubt_about, how_to_close_gaps

if TYPE_CHECKING:
    from .timeline import Clock

# Far more is this many further rows for each entity, if they are also such a share of all rows.
_FOR_EACH_ENTITY, _FEWEST = 3, 5
# A gap that every entity has may be a misread calendar. Gaps of their own are ordinary.
_SHARE_IN_SHARED_GAPS, _SHARE_IN_ANY = 0.05, 0.25


class LostRows:
    """The rows that the lags of one fit, or of one prediction, have lost so far."""

    def __init__(self) -> None:
        self.rows: IntArray = np.zeros(0, dtype=np.intp)
        self.has_warned = self.is_calendar_checked = False

    def add(
        self,
        code: str,
        clock: Clock,
        periods: int,
        present: BoolArray,
        wanted: IntArray,
        lacking: BoolArray,
        sources: IntArray,
        fitting: bool,
    ) -> None:
        """Count the rows `wanted` that are `lacking` a value `periods` earlier.

        Only rows that are `present`, with a value of their own, can be lost. `sources` holds the
        row that each one looked at, or -1.
        """
        lacking, wanted = lacking[present[wanted]], wanted[present[wanted]]
        lost = wanted[lacking]
        if self.has_warned or not len(lost):
            return
        signed = np.sign(periods) * clock.positions
        first = np.full(clock.entity.max() + 1, np.iinfo(np.intp).max)
        np.minimum.at(first, clock.entity[present], signed[present])
        further = lost[signed[lost] - abs(periods) >= first[clock.entity[lost]]]
        if not len(further):
            return
        self.rows = np.union1d(self.rows, further)
        in_gaps = ~np.isin(clock.positions[further] - periods, clock.positions)
        blank = sources[further] >= 0
        n_rows = len(wanted) - len(lost) + len(further)
        n_entities = int(np.count_nonzero(np.bincount(clock.entity[wanted])))
        many = max(_FEWEST, _FOR_EACH_ENTITY * n_entities)
        if not (
            2 * len(further) >= n_rows
            or in_gaps.sum() >= max(many, _SHARE_IN_SHARED_GAPS * n_rows)
            or len(self.rows) >= max(many, _SHARE_IN_ANY * n_rows)
        ):
            return
        self.has_warned = True
        if 2 * in_gaps.sum() >= len(further):
            cause = _calendar_has_gaps(clock, with_doubt=not self.is_calendar_checked)
            self.is_calendar_checked = True
        elif 2 * blank.sum() >= len(further):
            cause = "the value is missing in the period that it refers to. Fill in what is known."
        elif fitting:
            cause = "their entities have no row in the period that it refers to."
        else:
            cause = (
                "the new data has no row for the period that it refers to, and the fit has none, "
                "or has other values than the new data. Add those rows to the new data."
            )
        if fitting and len(lost) == len(wanted):
            raise DataError(f"No rows are left: {code!r} has no value in any, because {cause}")
        together = f" ({len(self.rows):,} with earlier terms)" * (len(self.rows) > len(further))
        warn(
            f"{code!r} has no value in {len(lost):,} of {len(wanted):,} rows, which are "
            f"{'dropped' if fitting else 'predicted as NaN'}. {len(further):,} of them{together} "
            f"are not at the {'start' if periods > 0 else 'end'} of their entity: {cause}",
            DataWarning,
        )


def _calendar_has_gaps(clock: Clock, with_doubt: bool) -> str:
    calendar = in_strides(clock.calendar, clock.stride)
    gap = int(np.argmax(np.diff(calendar.positions) > 1))
    before, after = (
        str(level).removesuffix(" 00:00:00") for level in calendar.levels[gap : gap + 2]
    )
    sentences = (
        f"the calendar of {calendar.name!r} ({describe(calendar)}) has periods without any row, as "
        f"between {before} and {after}.",
        doubt_about(calendar) if with_doubt else "",
        how_to_close_gaps(calendar),
    )
    return " ".join(filter(None, sentences))
