"""How often cov_type="adaptive" rejects a true null, and how long its intervals are."""

from .cases import all_cases

__all__ = ["all_cases"]
