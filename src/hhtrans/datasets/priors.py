"""The priors of published analyses."""

from collections.abc import Iterable
from typing import Any

from scipy import stats

from ..errors import StudyError, choose

_TERMS = ("susceptibility", "community_susceptibility", "household_susceptibility", "infectivity")
_KLICK_SAP = stats.beta(1.5, 6)
_BY_KIND: dict[str, dict[str, Any]] = {
    "klick-2011": {"cpi": stats.beta(1.2, 6), "sap": _KLICK_SAP},
    "klick-2011/sH1N1": {"cpi": stats.beta(1.5, 30), "sap": _KLICK_SAP},
    "petrie-2017": {
        **dict.fromkeys(["community", "household"], stats.uniform(0, 1)),
        **dict.fromkeys(["shape", "scale"], stats.uniform(0, 10)),
        **dict.fromkeys(_TERMS, stats.norm(0, 100)),
    },
    "tsang-2019": {
        **dict.fromkeys(["community", "household"], stats.uniform(0, 10)),
        **dict.fromkeys(_TERMS, stats.norm(0, 1.53)),
    },
    "hhdynamics": {
        **dict.fromkeys(["community", "household"], stats.uniform(0, 10)),
        "shape": stats.uniform(0.1, 9.9),
        "scale": stats.uniform(0.1, 19.9),
        **dict.fromkeys(_TERMS, stats.norm(0, 3)),
    },
}


def published_priors(source: str, names: Iterable[str] | None = None) -> dict[str, Any]:
    """The priors of a published analysis, for a model's ``priors=``.

    They are for comparing with that analysis. In a small study the flat ones can decide the
    result: see :doc:`/book/validation/priors`.

    Parameters
    ----------
    source : str
        - ``"klick-2011"``: Beta(1.2, 6) for ``cpi`` and Beta(1.5, 6) for ``sap``. With
          ``"klick-2011/sH1N1"``, ``cpi`` has Beta(1.5, 30).
        - ``"petrie-2017"``: Uniform(0, 1) for the rates, Uniform(0, 10) for the shape and the
          scale, and Normal(0, sd 100) for terms.
        - ``"tsang-2019"``: Uniform(0, 10) for the rates. Terms have Normal(0, sd 1.53), which is
          our reading of the percentiles that the paper prints.
        - ``"hhdynamics"``: Uniform(0, 10) for the rates, Uniform(0.1, 10) for the shape,
          Uniform(0.1, 20) for the scale, and Normal(0, sd 3) for terms.
    names : list of str, optional
        The parameters to cover, such as a model's ``parameter_names``. They must be given unless
        the source is Klick, whose two priors `FinalSize` applies to every group.
    """
    choose("source of priors", source, _BY_KIND)
    by_kind = _BY_KIND[source]
    if names is None and source.startswith("klick-2011"):
        return dict(by_kind)
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise StudyError("Give the names of the parameters as a list, as in model.parameter_names.")
    priors = {}
    for name in names:
        kind = str(name).split("[")[0]
        choose(f"prior in {source} for", kind, by_kind)
        priors[name] = by_kind[kind]
    return priors
