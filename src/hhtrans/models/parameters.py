"""A model's parameters, with the values and the priors that the user gave for them."""

from collections.abc import Iterable, Mapping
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

    It never changes. `priors` and `given_fixed` are the user's. A term is `absent` if this study
    lacks a level that the model's first study had. A fit holds it at 0, so it is in `fixed` too,
    but a prediction may give it any value.
    """

    def __init__(
        self,
        every: list[Parameter],
        priors: Priors = None,
        fixed: Fixed = None,
        absent: Iterable[str] = (),
    ) -> None:
        self.every = every
        self.names = [parameter.name for parameter in every]
        self.given_fixed = {name: self._value(name, x) for name, x in by_name(fixed).items()}
        self.priors = {name: self._prior(name, prior) for name, prior in by_name(priors).items()}
        self.absent = [name for name in absent if name not in self.given_fixed]
        self.fixed = self.given_fixed | dict.fromkeys(self.absent, 0.0)

    def __getitem__(self, name: str) -> Parameter:
        choose("parameter", name, self.names)
        return self.every[self.names.index(name)]

    @property
    def free(self) -> list[str]:
        """The names of those that are not fixed."""
        return [name for name in self.names if name not in self.fixed]

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        """The whole vector, from a user's value for each free parameter."""
        values = {name: self._value(name, value) for name, value in by_name(values).items()}
        lacking = [name for name in self.free if name not in values]
        if lacking:
            raise StudyError(f"There is no value for {listed(lacking)}.")
        moved = [name for name, x in self.given_fixed.items() if values.get(name, x) != x]
        if moved:
            raise StudyError(f"The model has {listed(moved)} fixed at another value.")
        values = self.fixed | values
        whole = np.array([values[name] for name in self.names])
        return to_theta(whole, np.array([p.logged for p in self.every]))

    def _value(self, name: str, value: Any) -> float:
        p = self[name]
        number = isinstance(value, int | float | np.number) and np.isfinite(value)
        if not (number and p.lower <= value <= p.upper):
            raise StudyError(f"{name} must be a number from {p.lower:g} to {p.upper:g}: {value!r}.")
        return float(value)

    def _prior(self, name: str, prior: Any) -> Any:
        if name in self.given_fixed:
            raise StudyError(f"{name} is fixed, so it cannot have a prior too.")
        return checked_prior(self[name], prior)


def by_name(values: Any) -> dict[str, Any]:
    """A copy of the user's argument."""
    if values is not None and not isinstance(values, Mapping | pd.Series):
        raise StudyError(f"Expected a dict by parameter name, not a {type(values).__name__}.")
    return {} if values is None else dict(values)
