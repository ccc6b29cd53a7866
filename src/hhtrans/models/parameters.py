"""A model's parameters, with the values and the priors that the user gave for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import StudyError, choose, listed
from ..inference.space import Parameter, to_theta
from .priors import checked_prior

type Priors = Mapping[str, Any] | None
type Fixed = Mapping[str, float] | None


class Parameters:
    """Every parameter of a model, in the order of theta.

    `priors` is the dict that the user sees and may change. It begins with the priors that they
    passed. The defaults are costly to work out, so they join it only when the user first looks.
    """

    def __init__(self, every: list[Parameter], priors: Priors = None, fixed: Fixed = None) -> None:
        self.every = every
        self.names = [parameter.name for parameter in every]
        self.fixed = {name: self._value(name, value) for name, value in _by_name(fixed).items()}
        self.priors = {name: self._prior(name, prior) for name, prior in _by_name(priors).items()}
        self._defaults: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Parameter:
        choose("parameter", name, self.names)
        return self.every[self.names.index(name)]

    @property
    def free(self) -> list[str]:
        """The names of those that are not fixed."""
        return [name for name in self.names if name not in self.fixed]

    @property
    def given_priors(self) -> dict[str, Any]:
        """The priors that are the user's, whether passed or put into `priors` afterwards."""
        return {name: x for name, x in self.priors.items() if x is not self._defaults.get(name)}

    def show_defaults(self, marginals: Mapping[str, Any]) -> None:
        """Complete `priors` from each free parameter's marginal prior."""
        self._defaults |= {name: x for name, x in marginals.items() if name not in self.priors}
        self.priors = dict(marginals) | self.priors

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        """The whole vector, from a user's value for each free parameter."""
        values = {name: self._value(name, value) for name, value in _by_name(values).items()}
        absent = [name for name in self.free if name not in values]
        if absent:
            raise StudyError(f"There is no value for {listed(absent)}.")
        moved = [name for name, value in self.fixed.items() if values.get(name, value) != value]
        if moved:
            raise StudyError(f"The model has {listed(moved)} fixed at another value.")
        values |= self.fixed
        whole = np.array([values[name] for name in self.names])
        return to_theta(whole, np.array([p.logged for p in self.every]))

    def _value(self, name: str, value: Any) -> float:
        p = self[name]
        number = isinstance(value, int | float | np.number) and np.isfinite(value)
        if not (number and p.lower <= value <= p.upper):
            raise StudyError(f"{name} must be a number from {p.lower:g} to {p.upper:g}: {value!r}.")
        return float(value)

    def _prior(self, name: str, prior: Any) -> Any:
        if name in self.fixed:
            raise StudyError(f"{name} is fixed, so it cannot have a prior too.")
        return checked_prior(self[name], prior)


def _by_name(values: Any) -> dict[str, Any]:
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise StudyError(f"Expected a dict by parameter name, not a {type(values).__name__}.")
    return {} if values is None else dict(values)
