"""One estimate from several kinds of evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import FloatArray
from ...fit.estimate import Estimate, contrast_cov
from ...fit.scores import Scores
from ...inference.few_treated import few_treated
from ...panel.factor import Factor
from ..by_contrast import ByContrast, Interval, Sandwich
from ..constants import DISAGREEMENT, Ramp
from ..default import sandwiches
from ..guard.design_effect import ramp
from ..guard.variance import Guard


@stored_as("combined")
@dataclass(frozen=True, eq=False)
class Combined(ByContrast):
    """The average of the intervals from `sources`, unless one is much the longest.

    Where they roughly agree, the difference is noise. Where they do not, one source has seen
    dependence that is hidden from the others. No variance is left below those of `floors`, and no
    interval shorter than those of `given`.
    """

    sources: tuple[ByContrast, ...]
    floors: tuple[Sandwich, ...]
    given: tuple[Sandwich, ...]
    disagreement: Ramp = DISAGREEMENT

    def _interval(self, contrasts: FloatArray) -> Interval:
        found = [source.interval(contrasts) for source in self.sources]
        reach = np.array([interval.reach for interval in found])
        known = reach > 0
        spread = reach.max(axis=0) / np.where(known, reach, np.inf).min(axis=0)
        alone = ramp(spread, self.disagreement)
        weights = (1 - alone) * known / np.maximum(known.sum(axis=0), 1)
        weights[reach.argmax(axis=0), np.arange(len(contrasts))] += alone
        errors = (weights * np.sqrt([interval.variance for interval in found])).sum(axis=0)
        noise = (weights / np.array([interval.df for interval in found])).sum(axis=0)
        interval = Interval(errors**2, 1 / np.where(noise > 0, noise, 1))
        for source, own in zip(self.sources, found, strict=True):
            if isinstance(source, Guard):
                # Clusters on a map say as little about one treated entity as any others do.
                interval = interval.lengthened(own, 1 - source.trust(contrasts))
        for floor in self.floors:
            variance = np.maximum(interval.variance, floor.interval(contrasts).variance)
            interval = Interval(variance, interval.df)
        return interval.no_shorter_than(self.given, contrasts)

    def _forms(self, restrictions: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        first, second, weight = self.sources[-1]._forms(restrictions)
        if len(self.sources) > 1:
            second = contrast_cov(self.sources[0].base.cov, restrictions)
        return first, second, weight


def combined(scores: Scores, found: Mapping[str, Estimate], given: Sequence[Factor]) -> Estimate:
    """Join what was `found` from each source, of which time comes last."""
    estimates, names, each = list(found.values()), list(found), np.eye(len(scores.params))
    sources = tuple(e.variance for e in estimates if isinstance(e.variance, ByContrast))
    last, borrowed = sources[-1], None
    floors: tuple[Sandwich, ...]
    if isinstance(last, Guard):
        floors, known = (last.base,), last.given
    else:
        floors = sandwiches(scores, [scores.entity] if scores.entity else [])
        known = sandwiches(scores, given)
        if scores.entity and (few := few_treated(scores, scores.entity)):
            borrowed = few[1]
            known += (Sandwich.of(borrowed, scores.plain_cov),)
    if len(sources) == 1 and not floors + known:
        return estimates[0]
    method = Combined(last.base, last.root_bread, sources, floors, known)

    longest = np.argmax([source.interval(each).reach for source in sources], axis=0)
    # The clusters that are shown must not depend on how the model is written.
    directions = method.principal_directions()
    main = estimates[np.argmax([source.interval(directions).reach.sum() for source in sources])]
    main = main if main.clusters else estimates[0]
    notes = [main.notes[0]]
    if others := " and ".join(name for name in names if found[name] is not main):
        notes.append(
            f"Those intervals are averaged with the ones from {others}, or give way to whichever "
            "is much the longest."
        )
    if given and not isinstance(last, Guard):
        groups = " and ".join(own.name for own in given)
        notes.append(f"No error is below that from clustering by {groups}.")
    notes += [finding for estimate in estimates for finding in estimate.notes[1:]]
    details = {name: value for e in (*estimates, main) for name, value in e.details.items()}
    evidence = {name: names[place] for name, place in zip(scores.names, longest, strict=True)}
    if borrowed:
        notes += borrowed.notes
        details |= borrowed.details
        evidence |= dict.fromkeys(borrowed.details["few_treated"], "the controls")
    assert isinstance(main.variance, ByContrast)
    own = main.variance.variances(each)
    rise = np.sqrt(method.variances(each) / np.where(own > 0, own, np.nan))
    table = details["guard"].assign(widening=details["guard"]["widening"] * rise)
    details |= {"evidence": evidence, "guard": table}
    cov = estimates[-1].cov + (borrowed.cov if borrowed else 0)
    return replace(main, cov=cov, df=method, variance=method, notes=tuple(notes), details=details)
