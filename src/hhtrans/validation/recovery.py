"""Simulate from known parameters, fit, and score the estimates: recovery, and power."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from ..errors import StudyError, choose, fresh, listed, whole_number
from ..models.base import Model
from ..study.line_list import LineList
from ..study.study import Study
from .replicates import Replicates, replicate


def recover(
    model: Model,
    parameters: Mapping[str, float],
    replicates: int = 200,
    seed: int | None = None,
    *,
    analysis: Callable[[Study, int], pd.DataFrame] | None = None,
    cores: int | None = None,
) -> Replicates:
    """Simulate many studies of the model's people from known parameters, and analyse each.

    Whatever is missing in the model's study is hidden in each replicate, as by
    ``keep_unknown=True``.

    Parameters
    ----------
    model
    parameters : dict
        The true values.
    replicates, seed, cores
        As for `replicate`.
    analysis : callable, optional
        From a simulated study and a seed to a table. By default, the summary of a Bayesian fit of
        the same model, from two chains of 1,000 draws, or more if they need it.

    Examples
    --------
    Bias and coverage of maximum likelihood in 50 synthetic studies:

    >>> import hhtrans as ht
    >>> from hhtrans.validation import performance, recover
    >>> model = ht.FinalSize(ht.datasets.cohort(200, seed=1))
    >>> truth = {"cpi": 0.1, "sap": 0.2}
    >>> def analysis(study, seed):
    ...     return model.with_study(study).maximize().summary()
    ...
    >>> runs = recover(model, truth, 50, seed=1, analysis=analysis, cores=1)
    >>> performance(runs.table(), truth)[["true", "mean", "coverage"]].round(2)
               true  mean  coverage
    parameter
    cpi         0.1   0.1      0.98
    sap         0.2   0.2      0.96
    """
    model.internal.parameters.theta(parameters)  # so that a bad value is refused just once
    model.internal.planned_study()  # and so that its warning is not lost in a replicate

    def one(own: int) -> pd.DataFrame:
        rng = np.random.default_rng(own)
        study, later = model.simulate(parameters, rng, keep_unknown=True), int(rng.integers(2**63))
        if analysis is not None:
            return analysis(study, later)
        analyst = model.with_study(study)
        return analyst.sample(
            later, 1000, 2, cores=1, progress=False, until_converged=True
        ).summary()

    return replicate(one, replicates, seed, cores=cores)


def performance(table: pd.DataFrame, truth: Mapping[str, float] | pd.Series) -> pd.DataFrame:
    """Score the estimates of a ``Replicates.table()`` against the truth.

    Returns
    -------
    DataFrame
        For each quantity: the ``true`` value; the estimates' ``mean``, ``bias``, ``sd`` and
        root mean squared error ``rmse``; the intervals' ``coverage`` and ``median_width``; and
        the Monte Carlo standard errors ``bias_mcse`` and ``coverage_mcse``. ``finite`` counts
        the estimates that are finite, from which the mean and the errors are taken.
    """
    rows = {}
    for name, part in table.groupby(level=-1, sort=False):
        if name not in truth:
            raise StudyError(
                f"There is no true value for {name!r}, only for {listed(truth.keys())}."
            )
        true = truth[name]
        error = part["estimate"][np.isfinite(part["estimate"])] - true
        coverage = ((part["lower"] <= true) & (true <= part["upper"])).mean()
        rows[name] = {
            "true": true,
            "mean": true + error.mean(),
            "bias": error.mean(),
            "bias_mcse": error.sem(),
            "sd": error.std(),
            "rmse": np.sqrt((error**2).mean()),
            "coverage": coverage,
            "coverage_mcse": np.sqrt(coverage * (1 - coverage) / len(part)),
            "median_width": (part["upper"] - part["lower"]).median(),
            "finite": len(error),
            "replicates": len(part),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(table.index.names[-1])


def power(
    model: Model,
    parameters: Mapping[str, float],
    households: int | Iterable[int] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    *,
    method: str = "maximize",
    cores: int | None = None,
    against: str = "infection",
) -> pd.DataFrame:
    """The power to detect each vaccine effectiveness that a model has, by size of study.

    Parameters
    ----------
    model
        Its study is the design: a cohort, or households with index cases. To tell household
        from community effectiveness, give `Hazard` or `Digraph` ``by_source="vaccinated"``.
    parameters : dict
        The true values.
    households : int or list of int, optional
        Sizes to try, made of copies of the design's households. By default, the design itself.
    replicates, seed, cores
        As for `replicate`.
    method : {"maximize", "sample"}
    against : {"infection", "infectiousness", "total"}
        As for ``fit.effectiveness``.

    Returns
    -------
    DataFrame
        By number of households and effectiveness: the ``true`` value, the ``power`` (the share
        of studies whose 95% interval lies above zero) and its Monte Carlo error ``power_mcse``,
        the intervals' ``median_width`` and ``coverage``, and the number of replicates that
        ``failed``, which count as not detecting. The width is a median because a study with too
        few cases has an infinite one.

    Examples
    --------
    A vaccine that halves the hazard, in synthetic cohorts of two sizes. For a real design,
    use more than these 50 replicates.

    >>> import numpy as np
    >>> import hhtrans as ht
    >>> model = ht.Digraph(ht.datasets.cohort(100, seed=1), "vaccinated")
    >>> truth = {"community": 0.1, "household": 0.2}
    >>> truth["susceptibility[vaccinated]"] = np.log(0.5)
    >>> table = ht.validation.power(model, truth, [100, 200], 50, seed=1, cores=1)
    >>> table[["true", "power", "power_mcse"]].round(2)
                              true  power  power_mcse
    households effectiveness
    100        overall         0.5   0.52        0.07
    200        overall         0.5   0.88        0.05
    """
    choose("method", method, ["maximize", "sample"])
    theta, rng = model.internal.parameters.theta(parameters), np.random.default_rng(fresh(seed))
    model.internal.effects_against(against)  # so that a model with none is refused just once
    if not isinstance(households, Iterable):
        households = [model.study.n_households if households is None else households]
    tables, planned = {}, model.internal.planned_study()
    for count in households:
        design = _resized(planned, whole_number("households", count), rng)
        sized = model.with_study(Study(design))

        def analysis(study: Study, own: int, sized: Model = sized) -> pd.DataFrame:
            refitted = sized.with_study(study)
            if method == "sample":
                fit = refitted.sample(own, 1000, 2, cores=1, progress=False)
            else:
                fit = refitted.maximize()
            # DailyContact's true values depend on the outbreak, so take them from each.
            true = refitted.internal.effects_against(against).at(theta)
            return fit.effectiveness(against).assign(true=true)

        runs = recover(
            sized, parameters, replicates, int(rng.integers(2**63)), analysis=analysis, cores=cores
        )
        table = runs.table()
        scores = performance(table, table["true"].groupby(level=-1).mean())
        detected = (table["lower"] > 0).groupby(level=-1).sum() / replicates
        tables[count] = scores[["true"]].assign(
            power=detected,
            power_mcse=np.sqrt(detected * (1 - detected) / replicates),
            median_width=scores["median_width"],
            coverage=scores["coverage"],
            failed=len(runs.failures),
        )
    return pd.concat(tables, names=["households"])


def _resized(study: LineList, count: int, rng: np.random.Generator) -> LineList:
    """Whole copies of the design, and a random part of one more."""
    homes = np.resize(rng.permutation(study.n_households), count)
    home, who = study.people_of(homes)
    people = study.people.iloc[who].assign(household=home + 1)
    return study.with_table(people.reset_index(drop=True))
