"""Müller and Watson's spatial correlation principal components, SCPC."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, special

from .._util.options import check_count, check_flag
from .._util.storage import stored_as
from .._util.typing import Alternative, FloatArray, IntArray
from ..covariance.spatial.components import ExponentialModel
from ..exceptions import InferenceError
from ..fit.estimate import Estimate, JointTest, contrast_cov
from ..fit.scores import Scores
from ..panel.coordinates import read_places
from ..panel.factor import Factor
from .student import Student

MAX_COMPONENTS = 200

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def scpc(
    scores: Scores,
    *,
    coordinates: Any = None,
    avc: float = 0.03,
    q: int | None = None,
    conditional: bool = True,
    distance: str = "great-circle",
) -> Estimate:
    """The variance along `q` smooth spatial patterns, with critical values for the worst case.

    That case is an exponential correlation whose mean over pairs of places is at most `avc`.
    `conditional` also holds the level given the regressors.
    """
    if isinstance(avc, bool) or not (isinstance(avc, Real) and 0.001 <= avc <= 0.99):
        raise ValueError(f"avc is a mean correlation between 0.001 and 0.99, not {avc!r}.")
    places = read_places(scores.rows, coordinates, scores.entity, distance)
    places.require(5, "cov_type='scpc'")
    most = min(len(places) - 1, MAX_COMPONENTS)
    if q is not None and (q := check_count("q", q)) > most:
        raise InferenceError(f"q={q} is more than the {most} components allowed here. Lower it.")
    points = places.points
    setup = _setup(points.tobytes(), points.shape[1], places.spherical, float(avc), q)
    patterns = setup.components[setup.model.cells]
    asked, (n_places, q) = q, patterns.shape
    terms = patterns.T @ places.of_rows.sum(scores.influence) * np.sqrt(n_places / q)
    given = None
    if check_flag("conditional", conditional):
        given = _ConditionalCases(scores, places.of_rows, setup.model, patterns, setup.rates)
    reference = WorstCase(scores.params, terms.T @ terms, setup.cases, given)
    note = (
        f"Standard errors use {q} spatial principal components of {n_places:,} places (SCPC). "
        f"Tests and intervals allow for a mean correlation of up to {avc:g} between places"
        + ", also given the regressors" * int(conditional)
        + "; their critical values are larger than those of the t distribution."
    )
    if asked not in (None, q):
        note += (
            f" q={asked} was raised, since the map's symmetry makes the next ones equally smooth."
        )
    details = {"q": q, "range": float(1 / setup.rates[0])}
    return Estimate(reference.cov, "SCPC", q, reference, notes=(note,), details=details)


@dataclass(frozen=True, eq=False)
class _Setup:
    """What depends on the locations alone. `cases` is as for `rejection`."""

    model: ExponentialModel
    rates: FloatArray
    components: FloatArray
    cases: FloatArray


@lru_cache(maxsize=2)
def _setup(raw: bytes, n_axes: int, spherical: bool, avc: float, q: int | None) -> _Setup:
    """Kept for the next fit on the same places. Unless given, q makes intervals shortest."""
    points = np.frombuffer(raw).reshape(-1, n_axes)
    model, most = ExponentialModel.of(points, spherical), min(len(points) - 1, MAX_COMPONENTS)
    rates = model.rates(avc)
    count = q or min(int(6 + 0.25 / avc), most)
    while True:
        components, ends = model.components(rates[0], count)
        columns = np.column_stack(
            [np.full(len(points), len(points) ** -0.5), components[model.cells]]
        )
        cases = model.covariances(columns[:, np.newaxis], rates)[:, 0]
        best = int(ends[-1]) if q else _shortest(cases, ends)
        if q or best < count or count == most:
            return _Setup(model, rates, components[:, :best], cases[:, : best + 1, : best + 1])
        count = min(2 * count, most)


def _shortest(cases: FloatArray, choices: IntArray) -> int:
    """The q of the shortest interval; lengths that agree to four digits go to the smaller q."""
    lengths = np.array([_length(cases[:, : q + 1, : q + 1]) for q in choices])
    return int(choices[np.argmax(lengths <= lengths.min() * (1 + 1e-4))])


def _length(cases: FloatArray) -> float:
    """The mean length of the 95% interval if the places are independent, up to a constant."""
    q = cases.shape[1] - 1
    mean_root = np.exp(special.gammaln((q + 1) / 2) - special.gammaln(q / 2)) / np.sqrt(q)
    return float(critical_value(_roots(cases), 0.05) * mean_root)


def _roots(cases: FloatArray) -> FloatArray:
    """Square roots of covariances of the error (first) and the q terms of its variance."""
    values, axes = np.linalg.eigh(cases)
    return axes * np.sqrt(np.maximum(values, 0))[:, np.newaxis]


def rejection(roots: FloatArray, t: float) -> float:
    """The largest chance, over the cases, that the statistic exceeds `t` in size.

    The event is that a quadratic form in normals is positive. It has one positive eigenvalue,
    so the chance is E[2 Phi(-sqrt(S))] for a weighted sum S of chi-squares, and Craig's
    formula for Phi turns that into an integral of the moment generating function of S.
    """
    q = roots.shape[1] - 1
    signs = np.append(1, np.full(q, -(min(t, 1e6) ** 2) / q))
    values = np.linalg.eigvalsh(roots.transpose(0, 2, 1) * signs @ roots)
    top = np.maximum(values[:, -1:], 1e-100 * np.abs(values).max())
    ratios = np.maximum(-values[:, :-1], 0) / top
    # Squaring the nodes crowds them near zero, where the integrand turns sharply for a small t.
    nodes = (_NODES + 1) / 2
    sines = np.sin(np.pi / 2 * nodes**2)
    logs = np.log1p(ratios[:, :, np.newaxis] / sines**2).sum(axis=1)
    return float(min((np.exp(-logs / 2) @ (_WEIGHTS * nodes)).max(), 1))


def critical_value(roots: FloatArray, alpha: float) -> float:
    """The least t that `rejection` exceeds no more often than `alpha`."""

    def gap(t: float) -> float:
        return rejection(roots, t) - alpha

    upper = next((t for t in 4.0 ** np.arange(1, 10) if gap(t) < 0), None)
    return np.inf if upper is None else float(optimize.brentq(gap, 0, upper, xtol=1e-11))


@stored_as("scpc-conditional")
@dataclass(frozen=True, eq=False)
class _ConditionalCases:
    """The benchmark models again, with errors that have the sign of a contrast's own regressor."""

    scores: Scores
    places: Factor
    model: ExponentialModel
    patterns: FloatArray
    rates: FloatArray

    def of(self, contrasts: FloatArray) -> FloatArray:
        """(contrasts, cases, q + 1, q + 1)."""
        batch = max(1, min(2**23 // self.patterns.size, 16))
        parts = [
            self.model.covariances(
                np.stack([self._columns(c) for c in contrasts[start : start + batch]], axis=1),
                self.rates,
            )
            for start in range(0, len(contrasts), batch)
        ]
        return np.concatenate(parts, axis=1).swapaxes(0, 1)

    def _columns(self, contrast: FloatArray) -> FloatArray:
        """(places, q + 1) each place's weight in the error and in the terms of the variance."""
        scores, places = self.scores, self.places
        loadings = scores.basis @ (contrast @ scores.root_bread)
        loadings /= np.linalg.norm(loadings)
        lengths = np.sqrt(places.sum(loadings**2))
        direction = loadings / np.where(lengths > 1e-10, lengths, np.inf)[places.codes]
        columns = [lengths / np.sqrt(len(lengths))]
        gram = np.linalg.inv(scores.basis.T @ scores.basis)
        root = 1 if scores.weights is None else np.sqrt(scores.weights)
        for pattern in self.patterns.T:
            left = pattern[places.codes] * direction
            if scores.effects:
                left = root * scores.effects.residualize(left / root)
            left -= scores.basis @ (gram @ (left @ scores.basis))
            columns.append(places.sum(left * loadings))
        return np.column_stack(columns)


@stored_as("scpc-reference")
@dataclass(frozen=True, eq=False)
class WorstCase:
    """The t statistic against the least favourable of the benchmark models."""

    params: FloatArray
    cov: FloatArray
    cases: FloatArray
    conditional: _ConditionalCases | None

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _known(self) -> dict[bytes, FloatArray]:
        """Each contrast's cases cost a pass over the pairs of places, so they are kept."""
        return {}

    def pvalues(
        self, contrasts: FloatArray, values: FloatArray, alternative: Alternative
    ) -> FloatArray:
        t = (contrasts @ self.params - values) / self._errors(contrasts)
        both = np.array(list(map(rejection, self._roots(contrasts), np.abs(t))))
        if alternative == "two-sided":
            return both
        return np.where((t > 0) == (alternative == "greater"), both / 2, 1 - both / 2)

    def intervals(self, contrasts: FloatArray, alpha: float) -> FloatArray:
        critical = np.array([critical_value(roots, alpha) for roots in self._roots(contrasts)])
        reach = critical * self._errors(contrasts)
        return (contrasts @ self.params)[:, np.newaxis] + np.outer(reach, [-1, 1])

    def joint(self, restrictions: FloatArray, values: FloatArray) -> JointTest:
        if len(restrictions) > 1:
            raise InferenceError(
                "SCPC has critical values for one restriction at a time. For several, use "
                "cov_type='adaptive' with the same coordinates."
            )
        statistic = Student(self.params, self.cov, None).joint(restrictions, values).statistic
        return JointTest(statistic, float(self.pvalues(restrictions, values, "two-sided")[0]))

    def _errors(self, contrasts: FloatArray) -> FloatArray:
        return np.sqrt(contrast_cov(self.cov, contrasts, diagonal=True))

    def _roots(self, contrasts: FloatArray) -> list[FloatArray]:
        plain = _roots(self.cases)
        if self.conditional is None:
            return [plain] * len(contrasts)
        new = np.array([c for c in contrasts if c.tobytes() not in self._known])
        if len(new):
            for contrast, cases in zip(new, self.conditional.of(new), strict=True):
                self._known[contrast.tobytes()] = np.concatenate([plain, _roots(cases)])
        return [self._known[contrast.tobytes()] for contrast in contrasts]
