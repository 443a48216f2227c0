"""The queries that sum by cell. They are the same for every engine."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from ..._util.limits import MAX_SUMMED_CELLS, MAX_SUMS, check_limit
from ..._util.typing import BoolArray, FloatArray, IntArray
from ...exceptions import DataError
from ..synthetic import CellMoments, Synthetic, synthesize
from .frames import Engine
from .plan import Plan

CHANGED = (
    "The lazy frame gave other rows than when it was first read. Fit again; if it samples at "
    "random or its files are being written, save it to files first."
)


class Fault(NamedTuple):
    """Why a row is of no use: `what`, a factor's code or a role, is `kind`."""

    what: str
    kind: str


@dataclass(frozen=True, eq=False)
class _Basis:
    """The engine multiplies u = (z - centre) @ rotation, which can keep digits that z would lose.

    The centre is one point, or else each cell's mean.
    """

    centre: FloatArray
    by_cell: bool = False
    rotation: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Sums:
    """What came back: a row of `table` for each cell.

    Rows with one of `faults` have cells of their own, so they are counted and spoil no sum.
    """

    plan: Plan
    table: pd.DataFrame
    faults: tuple[Fault, ...]
    basis: _Basis

    def get(self, name: str) -> FloatArray:
        return self.table[name].to_numpy(dtype=float, na_value=np.nan)

    def each(self, name: str) -> FloatArray:
        """(C, p) a figure that was taken of each variable."""
        columns = [self.get(f"{name}{j}") for j in range(len(self.plan.products))]
        return np.reshape(columns, (len(columns), len(self.table))).T

    def having(self, what: str, kind: str) -> BoolArray:
        fault = Fault(what, kind)
        return self.get("fault") == (self.faults.index(fault) + 1 if fault in self.faults else -1)

    @cached_property
    def varies(self) -> BoolArray:
        return (self.each("low") < self.each("high")) & (self.get("fault") == 0)[:, np.newaxis]

    @cached_property
    def varying(self) -> IntArray:
        """The variables that vary within some cell."""
        return np.flatnonzero(self.varies.any(axis=0))

    def moments(self, cells: IntArray) -> CellMoments:
        """Those of u, for the `varying` variables."""
        places = [0, *(self.varying + 1)]

        def products(power: int) -> FloatArray:
            sums = [[self.get(_sum_name(power, i, j))[cells] for j in places] for i in places]
            return np.transpose(sums, (2, 0, 1))

        varies = self.varies[cells][:, self.varying]
        if self.basis.rotation is not None:
            varies = varies | varies.any(axis=1, keepdims=True)
        moments = CellMoments(self.get("count")[cells], products(1), varies)
        if not np.isfinite(moments.products).all():
            raise DataError("The squares of the data are too large to sum. Rescale its columns.")
        if "weights" not in self.plan.weights:
            return moments
        ends = np.array([self.get("lightest")[cells], self.get("heaviest")[cells]])
        return replace(
            moments, weight_range=ends, unweighted=products(0), twice_weighted=products(2)
        )

    def synthetic(self, cells: IntArray) -> tuple[Synthetic, FloatArray]:
        """Rows that stand for `cells`, with each of the plan's products; and their rounding."""
        made, varying, basis = synthesize(self.moments(cells)), self.varying, self.basis
        at, found = cells[made.cells], made.values
        if basis.rotation is not None:
            found = found @ np.linalg.inv(basis.rotation[np.ix_(varying, varying)])
        centre = (self.each("centre")[at] if basis.by_cell else basis.centre)[..., varying]
        values, varies = self.each("low")[at], self.varies[at][:, varying]
        values[:, varying] = np.where(varies, centre + found, values[:, varying])
        remainders = np.zeros(values.shape)
        remainders[:, varying] = varies * (centre - values[:, varying] + found)
        return made._replace(values=values), remainders


def sum_by_cell(engine: Engine, plan: Plan) -> Sums:
    """One pass counts the cells and one sums them; more follow only if digits were lost."""
    with engine.failures():
        query = _Query(engine, plan)
        n_cells = query.count_cells()
    remedy = (
        f"The rows of a cell agree in {', '.join(map(repr, [*plan.keys, *plan.labels]))}. Use "
        "coarser categories, entities or periods, or fit the rows in memory."
    )
    check_limit("cells", n_cells, MAX_SUMMED_CELLS, remedy)
    n_sums = math.comb(len(plan.products) + 2, 2) * (3 if "weights" in plan.weights else 1)
    check_limit("sums by cell", n_cells * n_sums, MAX_SUMS, remedy)
    basis: _Basis | None = _Basis(np.zeros(len(plan.products)))
    totals = set()
    while basis is not None:
        with engine.failures():
            sums = Sums(plan, query.sums(basis), tuple(query.faults), basis)
        totals.add(sums.get("count").sum())
        basis = _better_basis(sums)
    if len(totals) > 1:
        raise DataError(CHANGED)
    return sums


def _better_basis(sums: Sums) -> _Basis | None:
    basis, varying = sums.basis, sums.varying
    if basis.rotation is not None or not len(varying):
        return None
    usable = np.flatnonzero(sums.get("fault") == 0)
    moments = sums.moments(usable)
    if moments.is_accurate:
        return None
    if not basis.by_cell:
        low, high = sums.each("low")[usable].min(axis=0), sums.each("high")[usable].max(axis=0)
        is_far = np.abs(low + high) > 20 * (high - low)
        if is_far[varying].any() and not basis.centre.any():
            return _Basis(np.where(is_far, (low + high) / 2, 0))
        return _Basis(np.zeros(len(low)), by_cell=True)
    rotation = np.eye(len(basis.centre))
    rotation[np.ix_(varying, varying)] = moments.principal_axes()
    return replace(basis, rotation=rotation)


def _sum_name(power: int, i: int, j: int) -> str:
    return f"sum{power}_{min(i, j)}_{max(i, j)}"


def _product(*factors: Any) -> Any:
    """None stands for one."""
    present = [factor for factor in factors if factor is not None]
    return reduce(operator.mul, present) if present else None


class _Query:
    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine, self.plan = engine, plan
        frame, weights = engine.frame, plan.weights
        if plan.kept is not None:
            frame = frame.filter(plan.kept.expr)
        if "freq_weights" in weights:
            frame = frame.filter((weights["freq_weights"] != 0).expr)
        self.faults = self._faults()
        fault = nw.lit(0, nw.Int32)
        for number, test in reversed(list(enumerate(self.faults.values(), 1))):
            fault = nw.when(test).then(nw.lit(number, nw.Int32)).otherwise(fault)
        keys = {f"key{j}": nw.col(engine.aliases[name]) for j, name in enumerate(plan.keys)}
        for j, label in enumerate(plan.labels.values()):
            keys[f"label{j}"] = nw.when(~label.missing).then(label.value.number)
        if plan.chosen is not None:
            keys["chosen"] = plan.chosen.expr
        keys["fault"] = fault
        values = {
            f"z{j}": _product(*(plan.numbers[code].value.number for code in sorted(codes)))
            for j, codes in enumerate(plan.products)
        }
        self.keys, self.variables = list(keys), list(values)
        if "weights" in weights:
            values["w"] = weights["weights"].number
        if "freq_weights" in weights:
            values["f"] = weights["freq_weights"].fillna(1).number
        self.frame = frame.with_columns(**keys, **values).select(*keys, *values)

    def _faults(self) -> dict[Fault, Any]:
        """A row is put down to the first of these that it has."""
        numbers, weights = self.plan.numbers, self.plan.weights
        faults = {Fault(code, "missing"): factor.missing for code, factor in numbers.items()}
        faults |= {Fault(role, "missing"): column.missing for role, column in weights.items()}
        if "weights" in weights:
            faults[Fault("weights", "zero")] = weights["weights"].number == 0
        for role, column in weights.items():
            faults[Fault(role, "negative")] = column.number < 0
        if "freq_weights" in weights:
            faults[Fault("freq_weights", "fractional")] = (weights["freq_weights"] % 1).number > 0
        for what, column in ({code: f.value for code, f in numbers.items()} | weights).items():
            if not (column.is_plain and column.kind != "float"):
                faults[Fault(what, "infinite")] = column.number.abs() == math.inf
        return faults

    def count_cells(self) -> int:
        """Faults are left out, so that only the columns of the keys are read."""
        keys = self.keys[:-1]
        if not keys:
            return 1
        cells = self.frame.group_by(*keys).agg(nw.len().alias("count"))
        return int(self.engine.collect(cells.select(nw.len())).iloc[0, 0])

    def sums(self, basis: _Basis) -> pd.DataFrame:
        frame, keys, weights = self.frame, self.keys, self.plan.weights
        u: list[Any]
        z = [nw.col(name) for name in self.variables]
        found = {f"low{j}": value.min() for j, value in enumerate(z)}
        found |= {f"high{j}": value.max() for j, value in enumerate(z)}
        if basis.by_cell:
            frame, keys = self._with_means()
            found |= {f"centre{j}": nw.col(f"mean{j}").max() for j in range(len(z))}
            u = [value - nw.col(f"mean{j}") for j, value in enumerate(z)]
        else:
            u = [
                value - c if c else value for value, c in zip(z, basis.centre.tolist(), strict=True)
            ]
        if basis.rotation is not None:
            u = [
                reduce(operator.add, (x * a for x, a in zip(u, axis, strict=True) if a))
                for axis in basis.rotation.T.tolist()
            ]
        if u:
            frame = frame.with_columns(**{f"u{j}": value for j, value in enumerate(u)})
        u = [None, *(nw.col(f"u{j}") for j in range(len(z)))]

        f = nw.col("f") if "freq_weights" in weights else None
        w = nw.col("w") if "weights" in weights else None
        terms = {"count": f}
        for power in (1,) if w is None else (0, 1, 2):
            for i, j in combinations_with_replacement(range(len(u)), 2):
                terms[_sum_name(power, i, j)] = _product(u[i], u[j], f, *[w] * power)
        for j, value in enumerate(z):
            terms[f"nonzero{j}"] = _product((value != 0).cast(nw.Float64), f)
            if w is not None:
                terms[f"marked{j}"] = terms[f"nonzero{j}"] * w
        if w is not None:
            terms["logs"] = _product(nw.when(w > 0).then(w).log(), f)
            found |= {"lightest": w.min(), "heaviest": w.max()}
        summed = {name: term for name, term in terms.items() if term is not None}
        found |= {name: nw.col(name).sum() for name in summed} | {"rows": nw.len()}
        frame = frame.with_columns(**summed) if summed else frame
        table = self.engine.collect(frame.group_by(*keys).agg(**found))
        return table.assign(**dict.fromkeys(terms.keys() - summed.keys(), table["rows"]))

    def _with_means(self) -> tuple[Any, list[str]]:
        """Each row beside its cell's means, and the keys. Joins lose nulls, so they go by text."""
        texts = {f"text_{key}": nw.col(key).cast(nw.String).fill_null("null") for key in self.keys}
        frame = self.frame.with_columns(**texts)
        means = {f"mean{j}": nw.col(name).mean() for j, name in enumerate(self.variables)}
        small = self.engine.for_joining(frame.group_by(*texts).agg(**means))
        return frame.join(small, on=list(texts)), [*self.keys, *texts]
