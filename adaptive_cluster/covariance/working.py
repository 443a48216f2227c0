"""CR2 for any model, exact or quick: likelihoods and instruments go by their working model."""

from dataclasses import dataclass

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..fit.estimate import DegreesOfFreedom, Estimate
from ..fit.scores import Scores
from ..panel.factor import Factor
from .cr2 import cr2
from .quick_cr2 import approximate_cr2


def working_cr2(scores: Scores, groups: Factor) -> Estimate:
    """What ``inference="cr2"`` gives."""
    return cr2(scores, groups)


def quick_cr2(scores: Scores, groups: Factor) -> Estimate:
    """`working_cr2`, for callers that accept errors within 1% and degrees of freedom within 10%."""
    return approximate_cr2(scores.working_model, groups)


@stored_as("mapped-df")
@dataclass(frozen=True, eq=False)
class _Mapped:
    """Degrees of freedom of parameters that are `to_params` times those of `inner`.

    Only results saved by 0.1.0 and 0.2.0 hold these.
    """

    inner: DegreesOfFreedom
    to_params: FloatArray

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return self.inner.of_contrasts(contrasts @ self.to_params)

    def of_joint(self, restrictions: FloatArray) -> float:
        return self.inner.of_joint(restrictions @ self.to_params)
