"""Priors: the defaults, the parameters that carry them, and the check of a user's own.

The defaults are weak, and `book/validation/priors.md` measures what they do. A flat prior on a
rate is not weak: most of its weight is on rates that no study has, and it pulls every other
parameter towards whatever would excuse such a rate.
"""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import stats

from ..errors import StudyError, warn
from ..inference.fit import describe_prior
from ..inference.space import Parameter, support

PROBABILITY = stats.uniform(0, 1)
# Rates, for a person whose covariates are all at their means.
DAILY_COMMUNITY = stats.lognorm(2, scale=0.002)
SEASONAL_COMMUNITY = stats.lognorm(2, scale=0.1)
RECRUITED_COMMUNITY = stats.lognorm(2, scale=0.02)  # such households are followed for days
HOUSEHOLD = stats.lognorm(1.5, scale=0.15)
SHAPE = stats.lognorm(0.6, scale=2.5)
# A log ratio for each standard deviation of a term. For an indicator that half of the people
# have, that is an sd of 3 between the groups. For a rarer one it falls towards 1.5.
TERM = stats.norm(0, 1.5)
# The correlation of a term's effects in the two sources. Were they independent, a small group with
# no case at home would send its effect there the wrong way, whatever the community showed.
BY_SOURCE = 0.5
# Midway between a rate that ignores the household's size, at 0, and one that is shared out, at 1.
DILUTION = stats.norm(0.5, 1)


@functools.cache
def scale_prior(window: int) -> Any:
    """Log-normal, with one day and the window (14 days at least) two sds from its median."""
    longest = max(window, 14)
    return stats.lognorm(np.log(longest) / 4, scale=np.sqrt(longest))


def probability(name: str, start: float) -> Parameter:
    """A parameter between 0 and 1."""
    return Parameter(name, PROBABILITY, start, upper=1.0)


def rate(name: str, prior: Any, start: float) -> Parameter:
    """A hazard, which terms multiply."""
    return Parameter(name, prior, start, search=(0, 10), logged=True)


def term(name: str, span: float) -> Parameter:
    """The coefficient of a column whose values have this range."""
    return Parameter(name, TERM, 0.0, -np.inf, unit=1 / (span or 1.0))


def is_term(p: Parameter) -> bool:
    """Whether a parameter was made by `term`, and so is a log ratio."""
    return p.name.endswith("]") and p.lower == -np.inf


def checked_prior(p: Parameter, prior: Any) -> Any:
    """Refuse what cannot be a prior for this parameter, and warn of one that is cut short."""
    frozen = isinstance(getattr(prior, "dist", None), stats.rv_continuous)
    if not frozen or np.isnan(support(prior)).any():
        raise StudyError(
            f"The prior of {p.name} must be a frozen continuous scipy.stats distribution with "
            "valid arguments, such as stats.beta(1.5, 6)."
        )
    if support(prior)[0] < p.lower or support(prior)[1] > p.upper:
        inside = prior.cdf(p.upper) - prior.cdf(p.lower)
        where = f"of the prior of {p.name} lies within its range, {p.lower:g} to {p.upper:g}"
        if inside < 1e-6:
            raise StudyError(f"None {where}.")
        if inside < 0.99:
            warn(f"Only {inside:.0%} {where}. The prior is truncated to that range.")
    return prior


def in_words(p: Parameter, given: Any, terms: Collection[str]) -> str:
    """The prior that was given or else the default, in a model with these terms."""
    if given is not None:
        lower, upper = support(given)
        if lower < p.lower or upper > p.upper:
            ends = f"{max(lower, p.lower):g} to {min(upper, p.upper):g}".replace("inf", "infinity")
            return f"{describe_prior(given)} truncated to the range {ends}"
        return describe_prior(given)
    default = describe_prior(p.prior)
    if is_term(p) and p.name in terms:
        words = (
            f"Zellner's g-prior, {default} per sd of each orthogonalised term, with an "
            "indicator's variance divided by 1 plus its squared skewness"
        )
        if p.name.startswith("household_"):
            words += f", and correlated at {BY_SOURCE:g} with any such prior in the community"
        return words
    return f"{default} at the terms' means" if p.logged and terms else default
