"""`DailyContact` as users meet it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import Seed, generator
from ...regression.parameters import Fixed, Priors
from ...study.curve import daily_curve
from ...study.study import Study, line_list
from ..base import Model
from ..fit import Fit
from ..prediction import own_result
from .bootstrap import bootstrap
from .core import DailyContactCore
from .dummies import dummy_effects


class DailyContact(Model):
    """Onset dates, with fixed latent and infectious periods (Ainslie 2018).

    A susceptible person escapes on day d with probability (1 − β)^m × (1 − γ p(d)), where m is
    the number of infectious housemates and p the prevalence. β is ``household[...]`` and γ is
    ``community[...]``, each for the ``unvaccinated`` and the ``vaccinated`` as of that day.

    Effectiveness compares two dummy persons, one vaccinated and one not, who share each real
    person's contacts. *Per exposure* sums their daily risks as they stand, and is what the paper
    prints. *Per season* is the ratio of their chances of infection over the study, which is what
    its text describes; it shrinks as the attack rate rises.

    Parameters
    ----------
    study : Study
    latent : int
        Days between the infectious contact and onset, counting neither.
    infectious : int
        Days of infectiousness, from the day of onset.
    prevalence : Series, optional
        The proportion of the community that is infectious, by day or by week. It must cover the
        contact days, which begin ``latent + 1`` days before ``start``. By default it is the
        prevalence in the study, with zero replaced by one over the number of people.
    known_source : bool
        Use each case's ``source`` column, ``"household"`` or ``"community"``.
    priors : dict, optional
        The default priors are Uniform(0, 1).
    fixed : dict, optional
        Values at which to hold some parameters, by name, in place of estimating them.

    Examples
    --------
    A synthetic outbreak, in which the true values are 0.15, 0.075, 0.4 and 0.1:

    >>> import hhtrans as ht
    >>> study = ht.datasets.outbreak(seed=1)
    >>> model = ht.DailyContact(study, latent=2, infectious=4)
    >>> model.maximize().summary().round(2)
                             estimate  lower  upper    se
    parameter
    household[unvaccinated]      0.16   0.13   0.18  0.01
    household[vaccinated]        0.07   0.06   0.08  0.01
    community[unvaccinated]      0.38   0.34   0.43  0.03
    community[vaccinated]        0.11   0.09   0.14  0.01
    """

    internal: DailyContactCore

    def __init__(
        self,
        study: Study,
        latent: int = 2,
        infectious: int = 4,
        prevalence: pd.Series | None = None,
        *,
        known_source: bool = False,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        options: dict[str, Any] = {
            "prevalence": None if prevalence is None else daily_curve(prevalence, "prevalence"),
            "latent": latent,
            "infectious": infectious,
            "known_source": known_source,
            "priors": priors,
            "fixed": fixed,
        }
        super().__init__(study, DailyContactCore(line_list(study), **options), options)

    def effectiveness_at(self, parameters: Mapping[str, float]) -> pd.Series:
        """The six effectiveness values that these parameters imply for this study's contacts."""
        theta = self.internal.parameters.theta(parameters)
        effects = dummy_effects(self.internal.planned)
        return pd.Series(effects.at(theta), effects.labels, name="effectiveness")

    def bootstrap(self, fit: Fit, replicates: int = 200, seed: Seed = None) -> pd.DataFrame:
        """The parametric bootstrap of the parameters and of each effectiveness.

        Each replicate simulates the same people at the estimates, and maximises again.

        Returns
        -------
        DataFrame
            The ``estimate``; ``lower`` and ``upper``, the replicates' 2.5% and 97.5% points;
            ``se``, their standard deviation; and ``normal_lower`` and ``normal_upper``, the
            paper's estimate ± 1.96 se. ``replicates`` counts those that gave a value, and there is
            a warning if any did not.

        Examples
        --------
        In a synthetic outbreak:

        >>> import hhtrans as ht
        >>> model = ht.DailyContact(ht.datasets.outbreak(seed=1))
        >>> table = model.bootstrap(model.maximize(), seed=1)
        >>> table[["estimate", "se"]].head(4).round(2)
                                 estimate    se
        household[unvaccinated]      0.16  0.01
        household[vaccinated]        0.07  0.01
        community[unvaccinated]      0.38  0.02
        community[vaccinated]        0.11  0.01
        """
        theta = own_result(self.internal, fit).theta
        return bootstrap(self.internal, theta, replicates, generator(seed))
