"""The summary of a fit: what was estimated, which clusters were used, and how."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._util.options import check_alpha, listed
from .._util.storage import stored_as
from .._util.tables import FrameReport, Report, Table, number, text_table
from ..discovery.names import DISCOVERED
from ..panel.calendar.periods import describe
from .figures import figures
from .terms import Entry, Patterns, chosen, entries_of

if TYPE_CHECKING:
    from .base import RobustResults

Items = list[tuple[str, str]]

_LONGEST_VALUE = 32


@stored_as("header")
@dataclass(frozen=True)
class Header:
    """What a kind of model adds to the summary."""

    model: str
    outcome: str
    fit: Items


@stored_as("overview")
@dataclass(frozen=True)
class Overview:
    """What summaries and tables tell of a fit beside its coefficients. It holds no data.

    `clusters` has the name and the number of clusters of each dimension. `method_items` and
    `fit_items` are the two halves of the summary's head.
    """

    model: str
    outcome: str
    nobs: int
    effects: tuple[str, ...]
    cov_type: str
    method: str
    clusters: tuple[tuple[str, int], ...]
    method_items: Items
    fit_items: Items
    notes: tuple[str, ...]


def overview_of(results: RobustResults) -> Overview:
    header, estimate = results._header(), results._estimate
    clusters = tuple((groups.name, groups.n_levels) for groups in estimate.groups)
    if not clusters and estimate.clusters is not None:
        clusters = ((DISCOVERED, estimate.clusters.n_clusters),)
    entity = results._scores.entity
    if entity is not None and clusters == ((DISCOVERED, entity.n_levels),):
        clusters = ((entity.name, entity.n_levels),)
    return Overview(
        header.model,
        header.outcome,
        results._scores.n_observations,
        results._effect_names(),
        results.cov_type,
        estimate.label,
        clusters,
        _method_items(results),
        [*header.fit, *_fit_items(results)],
        tuple(_more_notes(results)),
    )


@dataclass(frozen=True)
class Summary:
    """The parts of a summary, ready to be laid out in either of statsmodels' two ways."""

    model: str
    head: list[list[str]]
    coefficients: pd.DataFrame
    method_tables: list[Table]
    notes: list[str]

    @classmethod
    def of(
        cls,
        results: RobustResults,
        yname: str | None,
        xname: Sequence[str] | None,
        alpha: float,
        keep: Patterns,
        drop: Patterns,
    ) -> Summary:
        overview = results._overview
        names = results._names if xname is None else [str(name) for name in xname]
        if len(names) != len(results._names):
            raise ValueError(
                f"xname has {len(names)} names for {len(results._names)} coefficients."
            )
        every = entries_of(results, names)
        shown = chosen(every, keep, drop)
        frame = _coefficients(results, shown, alpha)

        notes = [*results.notes, *overview.notes]
        if np.isinf(frame.iloc[:, 4:6].to_numpy()).any():
            notes.append(
                f"An infinite bound means that the test cannot reject at the {alpha:g} level "
                "however far the value lies: there are too few clusters for that level."
            )
        if any(entry.place is None for entry in shown):
            notes.append(
                "A mean effect is over all cohorts from adoption on, and counts each treated row "
                "alike. event_study has the means by time and by cohort."
            )
        places = {entry.place for entry in shown} | {None}
        left_out = [entry for entry in every if entry.place not in places]
        if hidden := [entry.column.term_name for entry in left_out]:
            terms, count = listed(list(dict.fromkeys(hidden))), len(hidden)
            notes.append(f"Not shown: {count:,} coefficient{'s' * (count > 1)} of {terms}.")
        left = [("Dep. Variable:", _shortened(yname or overview.outcome)), *overview.method_items]
        halves = zip_longest(left, overview.fit_items, fillvalue=("", ""))
        more = [results.details["table"].summary_table(alpha)] if "table" in results.details else []
        unwanted = {entry.column.name for entry in left_out}
        for table in more:
            table[:] = [row for row in table if row[0].data not in unwanted]
        return cls(overview.model, [[*a, *b] for a, b in halves], frame, more, notes)

    def as_report(self, title: str | None, slim: bool) -> Report:
        head = [[a, b, f"  {c}", d] for a, b, c, d in self.head[: 3 if slim else None]]
        fixed = "{:.3f}".format
        formats = [number, number, fixed, fixed, number, number, "{:.1f}".format]
        body = [
            [name, *(show(value) for show, value in zip(formats, row, strict=False))]
            for name, row in zip(self.coefficients.index, self.coefficients.values, strict=True)
        ]
        tables = [
            text_table(head, title=title or f"{self.model} Regression Results", aligns="lrlr"),
            text_table(body, ["", *self.coefficients.columns]),
        ]
        return Report([*tables, *self.method_tables], self.notes)

    def as_frames(self, title: str | None, float_format: str) -> FrameReport:
        report = FrameReport()
        report.add_title(title or f"Results: {self.model}")
        report.add_df(pd.DataFrame(self.head), index=False, header=False, align="l")
        named = self.coefficients.rename(columns={"coef": "Coef.", "std err": "Std.Err."})
        report.add_df(named, float_format=float_format)
        for position, note in enumerate(self.notes, 1):
            report.add_text(f"[{position}] {note}")
        return report


def _coefficients(results: RobustResults, shown: list[Entry], alpha: float) -> pd.DataFrame:
    found, estimate = figures(results, shown, check_alpha(alpha)), results._estimate
    letter = "t" if results.use_t else "z"
    resampled = estimate.reference is not None
    columns = {
        "coef": found["coef"],
        "std err": found["std_err"],
        letter: found["coef"] / found["std_err"],
        "p-value" if resampled else f"P>|{letter}|": found["pvalue"],
        f"[{alpha / 2:g}": found["lower"],
        f"{1 - alpha / 2:g}]": found["upper"],
    }
    if results.use_t and not resampled and hasattr(estimate.df, "of_contrasts"):
        columns["df"] = found["df"]
    return pd.DataFrame(columns)


def _method_items(results: RobustResults) -> Items:
    scores, estimate = results._scores, results._estimate
    items = [
        ("No. Observations:", str(scores.n_observations)),
        ("Covariance Type:", results.cov_type),
    ]
    if estimate.label != results.cov_type:
        items.append(("Inference:", estimate.label))
    if isinstance(estimate.df, int | float) and results.use_t and estimate.reference is None:
        items.append(
            ("Df Inference:", f"{estimate.df:g}" if estimate.df < 1e5 else str(estimate.df))
        )
    clusters = estimate.clusters
    if clusters is not None:
        items.append(("Clusters found:", str(clusters.n_clusters)))
        items.append(("Cluster sizes:", _sizes(np.asarray(clusters.sizes))))
        items.append(("Discovery:", clusters.method))
    elif estimate.groups:
        items.append(("No. Clusters:", ", ".join(str(g.n_levels) for g in estimate.groups)))
    counts = (
        {f.name: f" ({f.n_levels:,})" for f in scores.effects.factors} if scores.effects else {}
    )
    for place, name in enumerate(results._effect_names()):
        items.append(("" if place else "Absorbed effects:", name + counts.get(name, "")))
    return [(label, _shortened(value)) for label, value in items]


def _fit_items(results: RobustResults) -> Items:
    scores, items = results._scores, []
    if np.isfinite(results.f_pvalue):
        items.append(("F-statistic:", f"{results.fvalue:#.4g}".rstrip(".")))
        items.append(("Prob (F-statistic):", f"{results.f_pvalue:#.3g}"))
    if scores.entity is not None:
        items.append(("Entities:", str(scores.entity.n_levels)))
    if scores.time is not None:
        items.append(("Periods:", str(scores.time.n_levels)))
        items.append(("Frequency:", _shortened(describe(scores.time))))
    if n_dropped := sum(scores.rows.dropped.values()):
        items.append(("Rows dropped:", str(n_dropped)))
    return items


def _more_notes(results: RobustResults) -> list[str]:
    notes, clusters = [], results.clusters
    # The default has no settings that a user could change.
    if clusters is not None and clusters.method == "threshold" and clusters.tuning:
        tuning = ", ".join(
            f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in clusters.tuning.items()
            if isinstance(value, str | int | float)
        )
        notes.append(f"Tuning of the discovery: {tuning}.")
    if dropped := {reason: n for reason, n in results._scores.rows.dropped.items() if n}:
        counts = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
        notes.append(f"Rows dropped: {counts}.")
    return notes


def _sizes(sizes: np.ndarray) -> str:
    every = ", ".join(map(str, sizes))
    if len(every) <= _LONGEST_VALUE - 8:
        return every
    return f"{sizes.min()} to {sizes.max()}, median {np.median(sizes):g}"


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."
