"""`FinalSize` as users meet it."""

from collections.abc import Sequence

import pandas as pd

from ...errors import Seed, generator
from ...regression.parameters import Fixed, Priors
from ...study.study import Study, line_list
from ..base import Model
from ..fit import Fit
from .core import FinalSizeCore
from .goodness import goodness_of_fit


class FinalSize(Model):
    """Who was infected by the end of a season, with no dates (Longini and Koopman; Klick 2011).

    ``cpi`` is the probability of infection from the community over the study, and ``sap`` the
    probability of infection by one infected housemate. Unknown outcomes are summed out. With
    index cases and ``fixed={"cpi": 0}`` this is the Reed–Frost model.

    Parameters
    ----------
    study : Study
    by : str or list of str, optional
        Columns whose levels each get their own ``cpi[level]`` and ``sap[level]``, as the
        recipient. With ``vaccinated`` among them a fit has an effectiveness.
    priors : dict, optional
        The default priors are Uniform(0, 1). A key ``"cpi"`` or ``"sap"`` covers every group.
    fixed : dict, optional
        Values at which to hold some parameters, by name, in place of estimating them.
        A key can cover every group here too.
    """

    internal: FinalSizeCore

    def __init__(
        self,
        study: Study,
        by: str | Sequence[str] | None = None,
        *,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        if by is None:
            by = ()
        by = (by,) if isinstance(by, str) else tuple(by)
        core = FinalSizeCore(line_list(study), by, priors, fixed)
        super().__init__(study, core, {"by": by, "priors": priors, "fixed": fixed})

    def goodness_of_fit(
        self, fit: Fit, *, least_expected: float = 1.0, simulations: int = 1000, seed: Seed = None
    ) -> pd.Series:
        """Pearson's chi-square test of households by size and number of cases, at the estimates.

        Within each size, neighbouring cells are pooled until each expects `least_expected`
        households. ``p_value`` is from the chi-square distribution, and is NaN if no degree of
        freedom is left; with several groups it errs towards a poor fit. ``p_simulated`` needs no
        large counts: it is the share of simulated studies that fit as badly, each at its own
        estimates.
        """
        return goodness_of_fit(self.internal, fit, least_expected, simulations, generator(seed))
