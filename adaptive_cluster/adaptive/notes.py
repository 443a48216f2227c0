"""What the default says about itself in the summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._util.options import listed
from .._util.typing import BoolArray, FloatArray
from ..discovery.clustering import Clustering
from ..fit.estimate import caution, needs_action
from ..fit.scores import Scores
from ..inference.few_treated import treated_clusters
from ..panel.factor import Factor
from .cells import Cells
from .constants import NOTABLE
from .guard.variance import Guard

_REMEDY = "Pass groups that may share them as within, or locations as coordinates."
# With fewer degrees of freedom, the placebos have measured nothing.
_BLIND = 0.5
# The common cautions speak up for a coefficient whose clusters give it about this many.
_FEW_DF = 3


@dataclass(frozen=True, eq=False)
class Shown:
    """The clusters that a result shows; `source` is what they were found in, if they were."""

    groups: Factor
    source: str = ""
    clustering: Clustering | None = None

    def describe(self, entity: Factor) -> str:
        """A noun phrase."""
        n_clusters, n_entities = self.groups.n_levels, entity.n_levels
        if not self.source:
            return f"{self.groups.name} ({n_clusters:,} clusters)"
        if n_clusters == n_entities:
            return f"{entity.name} ({n_entities:,} clusters; no larger ones were found)"
        if n_clusters == 1:
            return f"{entity.name} (all {n_entities:,} move together in {self.source})"
        return f"{n_clusters:,} clusters of the {n_entities:,} entities, found in {self.source}"


class Findings:
    """The guard's reading of each coefficient, in words."""

    def __init__(self, cells: Cells, guard: Guard, shown: Shown, given: Sequence[Factor]) -> None:
        self.cells, self.shown, self.given, self.any_z = cells, shown, given, guard.any_z
        self.is_event_study = guard.sums.without_path is None
        each = np.eye(len(cells.scores.params))
        self.reading = guard.read(guard.normalized(each)[0])
        self.widening = widening(guard.variances(each), guard.base.interval(each).variance)
        self.is_main = is_main(cells.scores, cells.is_regressor)
        self.is_blind = self.reading.effect.df < _BLIND
        self.is_usable = cells.is_regressor & ~cells.scores.is_cohort_cell
        self.on_few = self.is_usable & (self.reading.trust < 0.5)
        coarse = (*guard.found, *guard.given)
        self.on_few_clusters = self.on_one_cluster = np.zeros(len(each), dtype=bool)
        if coarse and shown.groups.n_levels > 1:
            n_treated = treated_clusters(cells.scores, shown.groups, most=2).sum(axis=0)
            self.on_one_cluster = n_treated == 1
            self.on_few_clusters = (n_treated > 0) | (coarse[0].interval(each).df <= _FEW_DF)

    def few_treated(self) -> dict[str, Any]:
        """Details on coefficients that rest on few entities or clusters, as is allowed for."""
        scores, entity = self.cells.scores, self.cells.entity
        on_few = self.is_usable & (self.reading.trust < 0.9)
        allowed = on_few | (self.is_usable & self.on_few_clusters & ~self.is_blind)
        details: dict[str, Any] = {"few_treated": self._names(allowed)} if allowed.any() else {}
        if on_few.any():
            treated = treated_clusters(scores, entity, most=2)[:, on_few].any(axis=1)
            if treated.any():
                details["treated_clusters"] = list(entity.levels[treated])
                details["n_controls"] = int((~treated).sum())
        return details

    def notes(self, is_informed: bool) -> list[str]:
        unchecked = [] if is_informed else self._unchecked()
        return [self._method(), *self._few(), *self._path(), *self._blind(), *unchecked]

    def _method(self) -> str:
        entity, shown = self.cells.entity, self.shown
        amount = describe_widening(self.cells.scores, self.widening, self.is_main)
        note = f"Standard errors are CR2 by {entity.name}, "
        # Otherwise the next note has the reason.
        reason = " for dependence between entities" * (not (self.is_main & self.on_few).any())
        note += f"{amount}{reason}." if amount else "and needed no widening."
        if len(self.given) > 1:
            names = " and ".join(groups.name for groups in self.given)
            note += f" None is below that from clustering by {names} at once."
        if shown.groups.n_levels == entity.n_levels:
            return note + " No larger clusters were found." * bool(shown.source)
        if shown.groups.n_levels == 1:
            return f"{note} The clusters are {shown.describe(entity)}."
        return f"{note} They also allow for {shown.describe(entity)}."

    def _few(self) -> list[str]:
        notes = []
        if self.on_few.any():
            notes.append(
                f"Too few entities bear on {listed(self._names(self.on_few), 3)} to cluster by "
                "them. That variance comes from how all the entities move over time, scaled to "
                "the noise of those few, and assumes that their shocks last as long as the others'."
            )
        lone = self.is_main & self.is_usable & ~self.on_few & ~self.is_blind
        lone &= self.on_one_cluster
        if lone.any():
            notes.append(
                f"One cluster alone identifies {listed(self._names(lone), 3)}, so its shocks are "
                "judged by how it moves against the others over time. That assumes no unusual "
                "one came with the change."
            )
        return notes

    def _path(self) -> list[str]:
        if not (changing := self._names(self.is_main & (self.reading.effect.path > 0.5))):
            return []
        if self.is_event_study:
            return [
                "The effect seems to differ between cohorts, or to go on changing in the event "
                "study's last bin, and either can bias every coefficient. Consider a longer "
                "window, or by_cohort=True in event()."
            ]
        return [
            f"The effect of {listed(changing)} seems to change with the time since adoption or "
            "between cohorts, and one coefficient averages over that. Consider an event study: "
            "event() in the formula."
        ]

    def _blind(self) -> list[str]:
        blind = self._names(self.is_blind & self.cells.is_regressor & (self.reading.trust > 0.5))
        if not blind or self.any_z < NOTABLE or self.given:
            return []
        note = (
            "The entities are not independent, but the fit leaves no period in which to measure "
            f"what that does to {listed(blind, 3)}, so the standard errors may be too small. Bin "
            "the ends of the event window, or pass known groups as within, or coordinates."
        )
        return [caution(note) if needs_action(blind) else note]

    def _unchecked(self) -> list[str]:
        cells, scores, notes = self.cells, self.cells.scores, []
        is_fixed = np.zeros(len(scores.params), dtype=bool)
        if not cells.entity_effects:
            for j in np.flatnonzero(~scores.is_constant):
                is_fixed[j] = cells.never_changes(scores.raw_exog[:, j])
        if fixed := self._names(is_fixed):
            note = (
                f"{listed(fixed, 3)} never change{'s' * (len(fixed) == 1)} over time, so the "
                "panel cannot show whether entities share lasting shocks that bear on "
                f"{'it' if len(fixed) == 1 else 'them'}, and the standard errors may be far too "
                f"small. {_REMEDY}"
            )
            notes.append(caution(note) if (is_fixed & self.is_main).any() else note)
        is_slow = self.is_main & ~is_fixed & (self.reading.unseen > 0.5)
        if is_slow.any():
            # The summary hides each cohort's own effects.
            slow = listed(self._names(is_slow & ~scores.is_cohort_cell), 3)
            notes.append(
                f"Most of the variance of {slow or 'some cohort effects'} lies in the entities' "
                f"levels or trends, and time cannot show whether those are shared. {_REMEDY}"
            )
        return notes

    def _names(self, which: BoolArray) -> list[str]:
        return list(compress(self.cells.scores.names, which))


def widening(variances: FloatArray, plain: FloatArray) -> FloatArray:
    """The ratio of the standard errors; NaN where the plain method gives none."""
    return np.sqrt(variances / np.where(plain > 0, plain, np.nan))


def describe_widening(scores: Scores, factors: FloatArray, among: BoolArray) -> str:
    """The largest of the `factors` on the errors of those `among`; empty if it is nothing."""
    known = np.where(among, np.nan_to_num(factors), 0)
    worst = int(known.argmax())
    if (factor := known[worst]) < 1.005:
        return ""
    amount = f"{factor - 1:.0%}" if factor < 2 else f"a factor of {factor:.1f}"
    if len(factors) > 1:
        amount = f"{'up to ' * (int(among.sum()) > 1)}{amount} ({scores.names[worst]!r})"
    return f"widened by {amount}"


def is_main(scores: Scores, among: BoolArray | bool = True) -> BoolArray:
    """The coefficients that a reader looks at: not the intercept or dummies, if there are more."""
    varies = ~scores.is_constant & among
    plain = varies & np.array([needs_action([name] * 3) for name in scores.names])
    return next(found for found in (plain, varies, np.ones_like(plain) & among) if found.any())
