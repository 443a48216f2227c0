"""Where each row is: coordinates read, checked, and reduced to the distinct places."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._util.limits import check_limit
from .._util.options import check_choice
from .._util.typing import FloatArray, IntArray
from ..exceptions import DataError, InferenceError
from .factor import Factor
from .rows import Rows

EARTH_RADIUS = 6371.01
MAX_PLACES = 1_000_000
# Lengths that agree this closely differ only by rounding.
_TIE = 1e-9

_LATITUDE = re.compile(r"(.*[\W_])?lat(itude)?([\W_].*)?", re.IGNORECASE)
_LONGITUDE = re.compile(r"(.*[\W_])?(lon|lng|long|longitude)([\W_].*)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Places:
    """The distinct locations of a fit's rows, in the order of their coordinates.

    Attributes
    ----------
    of_rows
        The place of each row.
    coordinates
        (places, d) as they were given.
    points
        The same in a space where straight lines order distances: on the sphere, three
        dimensions in kilometres.
    spherical
        Whether distances run along the Earth's surface.
    """

    of_rows: Factor
    coordinates: FloatArray
    points: FloatArray
    spherical: bool

    def __len__(self) -> int:
        return len(self.points)

    @property
    def unit(self) -> str:
        """What follows a distance in a message."""
        return " km" if self.spherical else ""

    @property
    def reach(self) -> float:
        """A round, moderate distance: a quarter of the places' typical one from their centre."""
        return float(f"{np.sqrt(self.points.var(axis=0).sum()) / 4:.2g}")

    def require(self, count: int, method: str) -> None:
        """Refuse `method` on fewer than `count` places."""
        if len(self) < count:
            raise InferenceError(
                f"{method} needs at least {count} distinct places, and the coordinates give "
                f"{len(self)}. Check that they name the right columns, or use cov_type='cluster'."
            )


def read_places(
    rows: Rows, coordinates: Any, entity: Factor | None = None, distance: str = "great-circle"
) -> Places:
    """Read latitude and longitude in degrees, or with ``distance="euclidean"`` any axes."""
    check_choice("distance", distance, ("great-circle", "euclidean"))
    if coordinates is None:
        raise InferenceError(
            "This method needs to know where each row is: pass coordinates=['lat', 'lon']."
        )
    items = rows.split(coordinates, "coordinates")
    values = np.column_stack([rows.numbers(item, "coordinates") for item in items])
    spherical = distance == "great-circle"
    if spherical:
        _check_degrees(values, [str(getattr(item, "name", item))[:100] for item in items])
    keys = _one_name_for_each_point(values) if spherical else values
    codes, first = _distinct(keys)
    remedy = "Round the coordinates, so that near rows share a place."
    check_limit("distinct places", len(first), MAX_PLACES, remedy)
    of_rows = Factor(codes, pd.RangeIndex(len(first)), "place")
    if entity is not None:
        _check_fixed(entity, of_rows)
    points = _on_sphere(keys[first]) if spherical else keys[first]
    return Places(of_rows, values[first], points, spherical)


def check_distance(option: str, value: Any, places: Places, advice: str = "") -> float:
    """Return a positive distance, refusing anything else."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < np.inf):
        unit = "kilometres" if places.spherical else "the unit of the coordinates"
        raise ValueError(f"{option} must be a positive distance in {unit}, not {value!r}.{advice}")
    return float(value)


def distances(a: FloatArray, b: FloatArray, spherical: bool) -> FloatArray:
    """From each of the points `a` to each of `b`; along great circles, in kilometres."""
    lengths = cdist(a, b)
    if spherical:
        lengths *= 0.5 / EARTH_RADIUS
        np.arcsin(np.minimum(lengths, 1, out=lengths), out=lengths)
        lengths *= 2 * EARTH_RADIUS
    return lengths


def bisect(points: FloatArray, depth: int) -> IntArray:
    """Halve the points across their longest axis, `depth` times over, and label the parts.

    Each halving adds a binary digit, so ``labels >> 1`` is the partition of one step earlier.
    """
    parts: list[IntArray] = [np.arange(len(points))]
    for _ in range(depth):
        parts = [half for part in parts for half in _halves(points, part)]
    labels = np.empty(len(points), dtype=np.intp)
    labels[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return labels


def _halves(points: FloatArray, part: IntArray) -> tuple[IntArray, IntArray]:
    if len(part) > 1:
        along = _along_longest_axis(points[part] - points[part].mean(axis=0))
        order = np.argsort(along)
        # Points that are level, as on a grid, keep their own order whatever the rounding.
        levels = np.cumsum(np.diff(along[order], prepend=0) > _TIE * np.ptp(along))
        part = part[order][np.lexsort((part[order], levels))]
    return part[: len(part) // 2], part[len(part) // 2 :]


def _along_longest_axis(centred: FloatArray) -> FloatArray:
    """Of equally long axes, as in a square, the nearest to the first coordinate's is taken."""
    values, axes = np.linalg.eigh(centred.T @ centred)
    longest = axes[:, values >= (1 - _TIE) * values[-1]]
    first = np.argmax(np.square(longest).sum(axis=1) > 0.9 / len(axes))
    along = centred @ (longest @ longest[first])
    # An axis has no sign of its own; the odd point goes with the longer tail.
    return -along if along @ along**2 < -_TIE * np.abs(along) @ along**2 else along


def _check_degrees(values: FloatArray, names: list[str]) -> None:
    projected = "For projected coordinates, such as metres, pass distance='euclidean'."
    if values.shape[1] != 2:
        raise DataError(
            f"coordinates must be two columns, latitude and longitude, not {values.shape[1]}. "
            + projected
        )
    latitude, longitude = np.abs(values).max(axis=0)
    if max(latitude, longitude) > 360 or min(latitude, longitude) > 90:
        raise DataError(
            f"The coordinates reach {latitude:,.6g} and {longitude:,.6g} in size, so they are not "
            f"latitude and longitude in degrees. {projected}"
        )
    if latitude > 90 or (_LONGITUDE.fullmatch(names[0]) and _LATITUDE.fullmatch(names[1])):
        sign = f"reaches {latitude:.6g}, past 90" if latitude > 90 else f"is named {names[0]!r}"
        raise DataError(
            f"The first of the coordinates is the latitude, and it {sign}. The columns are "
            "probably swapped: give latitude first, then longitude."
        )


def _one_name_for_each_point(degrees: FloatArray) -> FloatArray:
    """Longitudes 360 apart are one, and so are all those of a pole."""
    latitude = degrees[:, 0].round(9)
    longitude = (degrees[:, 1] % 360).round(9) % 360
    return np.column_stack([latitude, np.where(np.abs(latitude) == 90, 0, longitude)])


def _distinct(keys: FloatArray) -> tuple[IntArray, IntArray]:
    """Number the distinct rows in sorted order; also return one row of each."""
    codes = np.zeros(len(keys), dtype=np.intp)
    for column in keys.T:
        own, levels = pd.factorize(column + 0.0, sort=True)
        codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
    rows = np.empty(codes.max() + 1, dtype=np.intp)
    rows[codes] = np.arange(len(keys))
    return codes, rows


def _check_fixed(entity: Factor, places: Factor) -> None:
    home = np.empty(entity.n_levels, dtype=np.intp)
    home[entity.codes] = places.codes
    moved = np.unique(entity.codes[home[entity.codes] != places.codes])
    if len(moved):
        raise DataError(
            f"The coordinates change within {len(moved):,} of {entity.name!r}, such as "
            f"{str(entity.levels[moved[0]])!r}. An entity's rows belong together, so it needs one "
            "place: give each its first or its mean coordinates."
        )


def _on_sphere(degrees: FloatArray) -> FloatArray:
    latitude, longitude = np.radians(degrees).T
    around = np.cos(latitude)
    axes = [around * np.cos(longitude), around * np.sin(longitude), np.sin(latitude)]
    return EARTH_RADIUS * np.column_stack(axes)
