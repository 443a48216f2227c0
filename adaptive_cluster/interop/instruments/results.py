"""What results with instruments add: the first stage, and inference for a weak one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from ..._util.options import check_alpha, listed
from ...exceptions import DataError, InferenceError, RefusedError
from ..foreign import ForeignResults
from .anderson_rubin import AndersonRubinSet, ReducedForms
from .equations import Equations
from .first_stage import FirstStage, Stages, quietly


class InstrumentedResults(ForeignResults):
    """Results of a model with instruments, beside the attributes of its own package."""

    _equations: Equations | None = None

    @cached_property
    def first_stage(self) -> FirstStage:
        """The first stage, with the same method of inference. ``"adaptive"`` runs anew on it."""
        return quietly(self._stages)

    @property
    def effective_f(self) -> float:
        """The first stage's effective F; the smallest, with several endogenous regressors."""
        if "effective_f" in self._facts:
            return self._facts["effective_f"]
        return float(np.min(self.first_stage.diagnostics["effective.f"].to_numpy()))

    def anderson_rubin_test(self, value: float = 0.0) -> ContrastResults:
        r"""Test a value of the endogenous regressor's coefficient, however weak the instruments.

        It is the test, by the fit's own method, that the instruments do not explain
        :math:`y - \text{value} \cdot x`.
        """
        forms = self._reduced_forms()
        return forms.regression(1, value).f_test(forms.picks)

    def anderson_rubin_set(self, alpha: float = 0.05) -> AndersonRubinSet:
        """The values that `anderson_rubin_test` does not reject at `alpha`.

        This runs the method of inference five to ten times. The ends are exact for a sandwich;
        for a bootstrap or ``"adaptive"``, they are found to about 1% of the set's length.
        """
        alpha, forms = check_alpha(alpha), self._reduced_forms()
        name = forms.first._fit.sample.endog_name
        place = self._names.index(name)
        error = np.fmax(self.bse.iloc[place], np.sqrt(self._scores.plain_cov[place, place]))
        return forms.confidence_set(name, self._params[place], error, alpha)

    def _reduced_forms(self) -> ReducedForms:
        first, *others = self.first_stage.individual.values()
        if others:
            raise InferenceError(
                "The Anderson-Rubin test is offered for one endogenous regressor, and this fit "
                f"has {listed(list(self.first_stage.individual))}."
            )
        return ReducedForms(self._stages, first)

    @cached_property
    def _stages(self) -> Stages:
        if self._kept:
            raise RefusedError("The first stage needs the data, which was removed from the result.")
        equations = self._equations or self._read_equations()
        if not equations.is_endogenous.any():
            raise RefusedError("This fit has no endogenous regressor, and so no first stage.")
        # The scores hold the panel and the estimate the groups, safe from the caller's edits.
        ignored = ("description", "entity", "time")
        options: dict[str, Any] = {k: v for k, v in self.cov_kwds.items() if k not in ignored}
        if self.cov_type == "cluster" and len(self._estimate.groups) == 1:
            options["groups"] = self._estimate.groups[0]
        return Stages(equations, self._scores, self.cov_type, options)

    def _drop_data(self) -> None:
        strength = getattr(self, "effective_f", None)
        super()._drop_data()
        self._facts = {**self._facts, **({} if strength is None else {"effective_f": strength})}

    def _read_equations(self) -> Equations:
        """The equations of a result that was saved without them."""
        raise NotImplementedError

    def _fit_notes(self) -> Sequence[str]:
        try:
            weakness = self.first_stage.weakness()
        except RefusedError:
            weakness = []
        except (DataError, InferenceError) as error:
            weakness = [f"The instruments' strength could not be measured. {error}"]
        return [*super()._fit_notes(), *weakness]


def instrument_note(equations: Equations) -> list[str]:
    """The sentence that names the endogenous regressors and their instruments."""
    endogenous, instruments = equations.endogenous_names, equations.instrument_names
    note = f"Endogenous: {', '.join(endogenous)}. Instruments: {', '.join(instruments)}."
    return [note] if endogenous else []
