"""Evaluating a formula with formulaic, and remembering what its transforms learnt."""

import copy
import pickle
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import StudyError, listed
from ..study import limits
from .naming import column_name, unless_shared
from .syntax import parse, term_variables

_LISTED_LEVELS = 30


class Fitted(str):
    """A formula that remembers what its transforms learnt, such as the mean in ``center(age)``.

    A model keeps its formulas in this form, so that they mean the same in another study.
    `row_wise` is false if a term looks at other rows by some means that cannot be remembered.
    """

    state: dict[str, Any]
    row_wise: bool

    def worded(self, text: str) -> Self:
        """Another formula, with the same memory."""
        other = type(self)(text)
        other.state, other.row_wise = self.state, self.row_wise
        return other


def memory(formula: str | None) -> bytes:
    """What a formula's transforms have learnt, in a form to compare or to use as a key."""
    state = formula.state if isinstance(formula, Fitted) else None
    return pickle.dumps(state) if state else b""


@dataclass(frozen=True)
class Columns:
    """An evaluated formula, without its intercept.

    `names` are for parameters, and are short where that leaves no doubt. `keys` are in full, so a
    column has the same key in any formula. `variables` are what each column is made from.
    """

    formula: Fitted
    values: np.ndarray
    names: list[str]
    keys: list[str]
    variables: list[frozenset[str]]


def evaluate(formula: str, frame: pd.DataFrame) -> Columns:
    """The formula's columns. Its transforms are fitted to `frame`, unless they already were."""
    import formulaic

    state = copy.deepcopy(formula.state) if isinstance(formula, Fitted) else {}
    spec = formulaic.ModelSpec(
        parse(formula), na_action="ignore", output="numpy", transform_state=state
    )
    matrix = _matrix(spec, frame, formula)
    spec, values = matrix.model_spec, np.asarray(matrix, dtype=float)
    for factor, (_, encoding) in spec.encoder_state.items():
        limits.check_levels(factor, len(encoding.get("categories", [])))
    short, full, made_from = [], [], []
    for term, scoped_terms, columns in spec.structure[1:]:
        if not columns:
            raise StudyError(
                f"The term {term} is the same for everyone, or repeats another term, so it has "
                "no effect to find."
            )
        for column in columns:
            short.append(column_name(column, scoped_terms, brief=True))
            full.append(column_name(column, scoped_terms, brief=False))
            made_from.append(frozenset(term_variables(term, frame.columns.__contains__)))
    fitted = Fitted(formula)
    fitted.state, fitted.row_wise = spec.transform_state, _row_wise(spec, frame, values)
    keys = unless_shared(full, list(spec.column_names[1:]))
    return Columns(fitted, values[:, 1:], unless_shared(short, keys), keys, made_from)


def _matrix(spec: Any, frame: pd.DataFrame, formula: str) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(frame, context={"C": _categories})
    except DataMismatchWarning as error:
        raise StudyError(
            f"In the formula {formula!r}, levels= leaves out values that people have, who would "
            f"be counted in the first level. List every level. ({error})"
        ) from None
    except (FormulaicError, ValueError, TypeError, LookupError) as error:
        if isinstance(error.__cause__, StudyError):
            raise error.__cause__ from None
        message = f"The formula {formula!r} cannot be evaluated: {error}"
        if "level" in str(error):
            for name, column in frame.items():
                if column.nunique() <= _LISTED_LEVELS:
                    message += f" {name} has the levels {listed(column.factorize(sort=True)[1])}."
        raise StudyError(message) from error


def _categories(values: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C, but refusing too many levels before it makes a column for each."""
    from formulaic.transforms import C

    if np.ndim(values) == 1:
        limits.check_levels(getattr(values, "name", None) or "C()", pd.Series(values).nunique())
    return C(values, *arguments, **options)


def _row_wise(spec: Any, frame: pd.DataFrame, values: np.ndarray) -> bool:
    """Whether some of the people, on their own, get the values that they had among everyone."""
    if all(f.eval_method.value != "python" for term in spec.formula for f in term.factors):
        return True
    some = np.arange(len(frame))[: len(frame) // 3 + 1][:200]
    try:
        again = _matrix(spec, frame.iloc[some].reset_index(drop=True), "")
    except StudyError:
        return False
    return np.allclose(np.asarray(again, dtype=float), values[some], equal_nan=True)
