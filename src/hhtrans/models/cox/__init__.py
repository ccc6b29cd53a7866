"""Cox regression, the usual comparator, and the timing definitions that it needs.

Read `model`, `core` and `kernel`. `sandwich` gives the clustered errors.
"""

from .model import cox
from .timing import classify_cases

__all__ = ["classify_cases", "cox"]
