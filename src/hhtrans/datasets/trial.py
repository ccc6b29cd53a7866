"""A synthetic stand-in for the influenza B households of Tsang's trial."""

import functools
import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..arrays import spread
from ..inference.seeds import Seed, generator
from ..models.digraph import Digraph
from ..study.serology import titre_level
from ..study.study import Study
from .designs import synthetic

_SIZES = {2: 68, 3: 246, 4: 310, 5: 127, 6: 37, 7: 5, 8: 3}  # counted from the trial's public files
_IN_VACCINE_ARM = 479
_EFFICACY, _HOUSEHOLD_SHARE = 0.71, 0.10  # from the abstract


def tsang_trial(seed: Seed = 0) -> Study:
    """A synthetic trial of 796 households, 479 of them in the vaccine arm.

    The seed sets the outcomes, which come from `Digraph` at `tsang_trial_parameters`; the people
    are always the same. Assumed: two adults in each household (one in a household of two); low,
    intermediate and high titres in shares of 2:1:1; and 8% of outcomes unknown. As in the
    supplement, 1% of titres are missing, and arms are dealt 3:2 in blocks of 5, 10 and 15.
    """
    study = _model().simulate(tsang_trial_parameters(), generator(seed), keep_unknown=True)
    return synthetic(dict(study.people.drop(columns="source").items()))


def tsang_trial_parameters() -> dict[str, float]:
    """The parameters behind the synthetic trial.

    Two come from the abstract: a direct efficacy of 71%, and household rates at which 10% of
    infections are acquired at home. The rest are assumed: a community hazard of 0.15; relative
    susceptibilities of 0.5 for adults, 0.6 for an intermediate titre and 0.3 for a high one; and
    a rate in households of under four that is twice that in larger ones.
    """
    return _parameters(_household_rate())


def _parameters(rate: float) -> dict[str, float]:
    return {
        "community": 0.15,
        "household[large]": rate,
        "household[small]": 2 * rate,
        "susceptibility[adult]": math.log(0.5),
        "susceptibility[titre=intermediate]": math.log(0.6),
        "susceptibility[titre=high]": math.log(0.3),
        "susceptibility[vaccinated]": math.log(1 - _EFFICACY),
    }


@functools.cache
def _household_rate() -> float:
    return brentq(lambda x: _model().household_share(_parameters(x)) - _HOUSEHOLD_SHARE, 1e-4, 1)


def block_randomisation(count: int, rng: np.random.Generator) -> np.ndarray:
    """Which of `count` households get the vaccine: 3:2, in permuted blocks of 5, 10 or 15."""
    fives = rng.integers(1, 4, count // 5 + 1)
    return np.concatenate([rng.permutation(5 * k) < 3 * k for k in fives])[:count]


@functools.cache
def _model() -> Digraph:
    rng = generator(0)
    sizes = rng.permutation(np.repeat(list(_SIZES), list(_SIZES.values())))
    # Only an unfinished last block can give the trial's split, so deal until one does.
    arm = block_randomisation(len(sizes), rng)
    while arm.sum() != _IN_VACCINE_ARM:
        arm = block_randomisation(len(sizes), rng)
    home, member = spread(sizes)
    n, adult = len(home), (member == 1) | (member == 2)
    titre = pd.Series(rng.choice([5, 5, 20, 80], n)).mask(rng.permutation(n) < 0.01 * n)
    design = synthetic(
        {
            "household": home + 1,
            "infected": np.where(rng.random(n) < 0.08, np.nan, 0.0),
            "adult": adult.astype(int),
            "child": 1 - adult.astype(int),
            "titre": titre_level(titre),
            "vaccinated": ((member == 0) & arm[home]).astype(float),
            "trial_child": (member == 0).astype(int),
            "arm": np.where(arm[home], "vaccine", "placebo"),
            "size_class": np.where(sizes[home] < 4, "small", "large"),
        }
    )
    formula = "adult + titre + vaccinated"
    return Digraph(design, formula, household_by="size_class", sum_out={"titre": "adult"})
