"""Several fits side by side."""

from collections.abc import Mapping

import pandas as pd

from ..errors import StudyError, choose
from ..inference.result import INTERVAL
from ..models.fit import Fit, sampled


def compare(fits: Mapping[str, Fit], what: str = "parameters") -> pd.DataFrame:
    """Set several fits side by side.

    Parameters
    ----------
    fits : dict
        Fits by the names to show.
    what : {"parameters", "effectiveness", "criteria"}
        The first two give each estimate and interval, indexed by quantity and fit, as
        ``plots.forest`` takes them. ``"criteria"`` gives each posterior's DIC and its
        leave-one-household-out estimate of log predictive density, with the difference from the
        best, its standard error, and the number of households whose Pareto k is over 0.7.
    """
    choose("comparison", what, ["parameters", "effectiveness", "criteria"])
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise StudyError("compare takes a dict of fits, as in {'full': fit, 'reduced': other}.")
    if what == "criteria":
        return _criteria(fits)
    tables = {
        name: fit.summary()[INTERVAL] if what == "parameters" else fit.effectiveness()
        for name, fit in fits.items()
    }
    table = pd.concat(tables, names=["fit"]).swaplevel()
    return table.iloc[table.index.get_level_values(0).factorize()[0].argsort(kind="stable")]


def _criteria(fits: Mapping[str, Fit]) -> pd.DataFrame:
    import arviz as az

    cores = [sampled(fit, "DIC or LOO").core for fit in fits.values()]
    for core in cores:
        core.check_exact()
    if len({core.explains() for core in cores}) > 1:
        raise StudyError(
            "DIC and LOO compare models of the same outcomes. These fits differ in their people, "
            "in the cases that they condition on, or in whether they explain onset dates."
        )
    loos = {name: az.loo(fit.trace, pointwise=True) for name, fit in fits.items()}
    best = max(loos.values(), key=lambda loo: loo.elpd)
    rows = {}
    for name, loo in loos.items():
        gap = (loo.elpd_i - best.elpd_i).to_numpy()
        rows[name] = {
            "dic": fits[name].dic(),
            "elpd_loo": loo.elpd,
            "difference": gap.sum(),
            "difference_se": gap.std() * len(gap) ** 0.5,
            "high_pareto_k": int((loo.pareto_k > 0.7).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
