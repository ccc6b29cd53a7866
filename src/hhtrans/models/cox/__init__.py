"""Cox regression, the usual comparator, and the timing definitions that it needs.

Read `model`, `core` and `kernel`.
"""

from .model import classify_cases, cox

__all__ = ["classify_cases", "cox"]
