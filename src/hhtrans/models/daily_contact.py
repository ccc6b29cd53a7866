"""The daily contact model of Ainslie et al. (2018)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import StudyError, refuse, warn, whole_number
from ..inference.fit import INTERVAL, Derived, Fit
from ..inference.likelihood import Likelihood
from ..inference.maximiser import Z95
from ..inference.sampler import find_mode
from ..study.curve import daily_curve
from ..study.study import Study
from ..study.timeline import timeline
from ..study.versions import as_text
from .base import Fixed, Model, Priors, Seed, checked, generator
from .cautions import empty_levels, no_cases, unmarked_index
from .contacts import SOURCE_NAMES, Contacts
from .covariates import check_vaccination
from .daily_contact_kernel import COMMUNITY, HOUSEHOLD
from .priors import probability

_STATUSES = ("unvaccinated", "vaccinated")
_EFFECTS = [
    f"{source}, {estimand}"
    for estimand in ("per exposure", "per season")
    for source in ("household", "community", "overall")
]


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
        The infectious share of the community, by day or by week. It must cover the contact
        days, which begin ``latent + 1`` days before ``start``. By default it is the study's
        own, with zero raised to one over the number of people.
    known_source : bool
        Use each case's ``source`` column, ``"household"`` or ``"community"``.
    priors, fixed : dict, optional
        The default priors are Uniform(0, 1).
    """

    _timed = True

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
        latent, infectious = (
            whole_number("latent", latent, 0),
            whole_number("infectious", infectious),
        )
        curve = None if prevalence is None else daily_curve(prevalence, "prevalence")
        days, outside = timeline(checked(study), curve, delay=latent + 1), None
        self._dated = days.dated
        check_vaccination(study, days.at_risk)
        if curve is not None:
            if np.nanmax(curve.values) > 1:
                raise StudyError("prevalence is a share of the community, so it cannot exceed 1.")
            name = f"prevalence, which is needed {latent + 1} days before each day of onset,"
            outside = curve.over(days.start - latent - 1, days.end - latent - 1, name)
        source = None
        if known_source:
            said = study._column("source").astype(str).str.lower()
            source = np.select([said == "community", said == "household"], [COMMUNITY, HOUSEHOLD])
            refuse(
                study._faults(
                    days.event & (source == 0), "source", "must be household or community"
                )
            )
        self._contacts = Contacts(
            study._household, study._members, days, latent, infectious, outside, source
        )
        parameters = [
            probability(f"{kind}[{status}]", start)
            for kind, start in [("household", 0.05), ("community", 0.2)]
            for status in _STATUSES
        ]
        super().__init__(
            study, parameters, priors, fixed, latent=latent, infectious=infectious,
            prevalence=curve, known_source=known_source,
        )  # fmt: skip
        self._refuse_impossible_cases()

    def effectiveness_at(self, parameters: Mapping[str, float]) -> pd.Series:
        """The six effectiveness values that these parameters imply for this study's contacts."""
        ratios = self._contacts.log_risk_ratios(self._theta(parameters)[None])[0]
        return pd.Series(-np.expm1(ratios), _EFFECTS, name="effectiveness")

    def bootstrap(self, fit: Fit, replicates: int = 200, seed: Seed = None) -> pd.DataFrame:
        """The parametric bootstrap of the parameters and of each effectiveness.

        Each replicate simulates the same people at the estimates, and maximises again.

        Returns
        -------
        DataFrame
            The ``estimate``; ``lower`` and ``upper``, the replicates' 2.5% and 97.5% points;
            ``se``, their standard deviation; and ``normal_lower`` and ``normal_upper``, the
            paper's estimate ± 1.96 se. ``replicates`` counts those that gave a value, and a
            warning tells of any that did not.
        """
        theta, rng = self._own(fit)._theta, generator(seed)
        space = self._search_space()
        cell = np.zeros(len(self.study), dtype=np.int64)

        def quantities(contacts: Contacts, at: np.ndarray) -> np.ndarray:
            return np.append(at[space.places], -np.expm1(contacts.log_risk_ratios(at[None])))

        estimate = quantities(self._contacts, theta)
        start = np.clip(space.point(theta), -6, 6)  # on a bound there is no slope to follow
        values = np.full((whole_number("replicates", replicates, 2), len(estimate)), np.nan)
        for row in values:
            contacts, _ = self._contacts.simulate(theta, rng)
            z, _, _, promise = find_mode(contacts.likelihood(cell), space, start)
            if promise < 1e-4 and contacts.days.event.any():
                row[:] = quantities(contacts, space.theta(z))
        # With no unvaccinated case from a source, its risk ratio runs off to infinity.
        values[np.abs(values) > 1e4] = -np.inf
        count = np.isfinite(values).sum(axis=0)
        if count.min() < 2:
            raise StudyError("The simulated outbreaks have too few cases for a bootstrap.")
        if count.min() < replicates:
            warn(
                f"Up to {replicates - count.min()} of {replicates} bootstrap replicates gave no "
                "finite estimate, for want of cases. The standard errors leave them out."
            )
        se = np.nanstd(np.where(np.isfinite(values), values, np.nan), axis=0, ddof=1)
        ends = np.nanquantile(values, [0.025, 0.975], axis=0, method="inverted_cdf")
        table = np.column_stack([estimate, *ends, se, estimate - Z95 * se, estimate + Z95 * se])
        columns = [*INTERVAL, "se", "normal_lower", "normal_upper"]
        return pd.DataFrame(table, [*space.names, *_EFFECTS], columns).assign(replicates=count)

    def _refuse_impossible_cases(self) -> None:
        contacts = self._contacts
        who, day, m = contacts.cases
        possible = {HOUSEHOLD: m > 0, COMMUNITY: contacts.prevalence[day - contacts.origin] > 0}
        if contacts.source is None:
            impossible = ~(possible[HOUSEHOLD] | possible[COMMUNITY])
            column, message = "onset", "the prevalence was zero and no housemate was infectious"
        else:
            impossible = ~np.where(contacts.source[who] == HOUSEHOLD, *possible.values())
            column, message = "source", "nobody was infectious there"
        rows = np.bincount(who[impossible], minlength=len(self.study))
        refuse(self.study._faults(rows, column, f"{message} on this case's day of contact"))

    def _check_estimable(self) -> None:
        days, (first, last) = self._contacts.days, self._contacts.span
        last = np.minimum(last, days.onset - self._contacts.latent - 1)
        for status, (begin, end) in zip(_STATUSES, days.by_vaccination(first, last), strict=True):
            names = [name for name in self.parameter_names if name.endswith(f"[{status}]")]
            if names and not np.any(begin <= end):
                raise StudyError(
                    f"Nobody is {status} while at risk, so {' and '.join(names)} cannot be "
                    "estimated. Check the vaccinated or vaccinated_on column, or give those "
                    "parameters in fixed= to estimate the others."
                )
        free = any(name.startswith("household") for name in self.parameter_names)
        if free and self.study.n_households == len(self.study):
            raise StudyError("Everyone lives alone, so household transmission cannot be estimated.")

    def _statistics(self, cell: np.ndarray) -> Likelihood:
        return self._contacts.likelihood(cell)

    def _simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        contacts, source = self._contacts.simulate(theta, rng)
        records = {"source": as_text(SOURCE_NAMES[source])}
        return contacts.days.outcomes(contacts.days.onset) | records

    def _vaccine_effects(self) -> tuple[list[str], Derived]:
        if np.all(self._contacts.days.protected > self._contacts.span[1]):
            raise StudyError("Nobody in the study is vaccinated, so it has no effectiveness.")
        return _EFFECTS, self._contacts.log_risk_ratios

    @property
    def _counted(self) -> np.ndarray:
        return ~self._contacts.days.given

    def _cautions(self) -> list[str]:
        days = self._contacts.days
        status = np.minimum(days.onset, days.end) - self._contacts.latent - 1 >= days.protected
        frame = pd.DataFrame({"vaccinated": status.astype(int)})
        messages = no_cases(self.study)
        if not messages and not self._contacts.cases[2].any():
            messages = [
                "No case had an infectious housemate on their day of contact, so there are no "
                "secondary cases. The data put only an upper limit on household transmission."
            ]
        messages += unmarked_index(self.study, self._counted)
        return messages + empty_levels(frame, days.event, self._counted)

    def _description(self) -> str:
        contacts = self._contacts
        return (
            f"the daily contact model of Ainslie et al. (2018), with a latent period of "
            f"{contacts.latent} days, an infectious period of {contacts.infectious} days and "
            f"prevalence taken from {'the study' if contacts.outside is None else 'outside'}"
            + ", each case's source being known"
            * (contacts.source is not None)
        )
