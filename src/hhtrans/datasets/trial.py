"""A synthetic stand-in for the influenza B households of Tsang's trial."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..arrays import spread
from ..inference.seeds import Seed, generator
from ..models.digraph import Digraph
from ..study.study import Study
from .designs import synthetic
from .kiddivax import counted_children

_SIZES = {2: 68, 3: 246, 4: 310, 5: 127, 6: 37, 7: 5, 8: 3}  # counted from the trial's public files
_IN_VACCINE_ARM = 479
_EFFICACY, _HOUSEHOLD_SHARE = 0.71, 0.10  # from the abstract


def tsang_trial(seed: Seed = 0) -> Study:
    """A synthetic trial of 796 households, 479 of them in the vaccine arm.

    The seed sets the outcomes, which come from `Digraph` at `tsang_trial_parameters`; the people
    are always the same. Everyone's titre, and whether it or their outcome is missing, follows the
    real children of `kiddivax_trial`. As in the supplement, arms are dealt 3:2 in blocks of 5, 10
    and 15. Two adults in each household, or one in a household of two, are assumed.
    """
    study = _model().simulate(tsang_trial_parameters(), generator(seed), keep_unknown=True)
    return synthetic(dict(study.people.drop(columns="source").items()))


def tsang_trial_parameters() -> dict[str, float]:
    """The parameters behind the synthetic trial.

    Two come from the abstract: a direct efficacy of 71%, and household rates at which 10% of
    infections are acquired at home. Three are fitted to the real children's serology: the effects
    of the two higher titres, and a child's hazard, of which the community is given the other 90%.
    Two are assumed: a relative susceptibility of 0.5 for adults, and a rate in households of under
    four that is twice that in larger ones.
    """
    return _parameters(_household_rate())


def _parameters(rate: float) -> dict[str, float]:
    fitted = _fitted_to_children()
    return {
        "community": (1 - _HOUSEHOLD_SHARE) * fitted["community"],
        "household[large]": rate,
        "household[small]": 2 * rate,
        "susceptibility[adult]": math.log(0.5),
        "susceptibility[titre=intermediate]": fitted["susceptibility[titre=intermediate]"],
        "susceptibility[titre=high]": fitted["susceptibility[titre=high]"],
        "susceptibility[vaccinated]": math.log(1 - _EFFICACY),
    }


@functools.cache
def _fitted_to_children() -> dict[str, float]:
    """With no housemates in the files, all of a child's hazard is counted as the community's."""
    options: dict[str, Any] = {"sum_out": {"titre": None}, "fixed": {"household": 0}}
    estimates = Digraph(counted_children(), "titre + vaccinated", **options).maximize().estimates
    return {name: round(value, 4) for name, value in estimates.items()}  # alike on any machine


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
    children = counted_children().people
    titre, outcome = (
        children[x].array.take(rng.integers(len(children), size=n)) for x in ("titre", "infected")
    )
    design = synthetic(
        {
            "household": home + 1,
            "infected": np.where(pd.isna(outcome), np.nan, 0.0),
            "adult": adult.astype(int),
            "child": 1 - adult.astype(int),
            "titre": titre,
            "vaccinated": ((member == 0) & arm[home]).astype(float),
            "trial_child": (member == 0).astype(int),
            "arm": np.where(arm[home], "vaccine", "placebo"),
            "size_class": np.where(sizes[home] < 4, "small", "large"),
        }
    )
    formula = "adult + titre + vaccinated"
    return Digraph(design, formula, household_by="size_class", sum_out={"titre": "adult"})
