"""The Longini–Koopman model, by group, as in Klick et al. (2011).

Read `model`, `core` and `kernel`, which rest on `final_outcomes`. `imputation` is the paper's own
sampler, and `goodness` tests a fit.
"""

from .model import FinalSize

__all__ = ["FinalSize"]
