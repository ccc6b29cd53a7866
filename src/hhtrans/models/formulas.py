"""Reading a formula with formulaic: its variables, its columns and their names."""

import ast
import builtins
import copy
import functools
import pickle
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import StudyError, listed
from ..study import limits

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


@functools.lru_cache(maxsize=256)
def parse(formula: str) -> Any:
    """The terms, after an intercept, so that text is always coded against its first level."""
    import formulaic

    try:
        terms = [t for t in formulaic.Formula(formula.strip().lstrip("~") or "1") if t != "1"]
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise StudyError(f"The formula {formula!r} cannot be read: {cause}") from error
    if not all(hasattr(term, "factors") for term in terms):
        raise StudyError(f"Give only the right-hand side of the formula {formula!r}.")
    return formulaic.Formula(["1", *terms])


def variables(formula: str, is_column: Callable[[str], bool]) -> list[str]:
    """The columns that a formula reads, as it spells them."""
    return sorted({name for term in parse(formula) for name in _of_term(term, is_column)})


def misread_column(formula: str, columns: Iterable[str]) -> str | None:
    """A column such as ``age-group`` that the formula spells out, but would take for arithmetic."""
    unquoted = re.sub(r"([`'\"]).*?\1", "``", formula)
    for column in columns:
        spelt = rf"(?<![\w.]){re.escape(column)}(?![\w.])"
        if re.search(r"\w.*[-+*/:^(]", column) and re.search(spelt, unquoted, re.IGNORECASE):
            return column
    return None


def subtracted(formula: str) -> list[str]:
    """The names after a minus sign between terms. formulaic ignores any that is not a term."""
    outside = re.sub(r"`[^`]*`|\{[^}]*\}", "``", formula)
    while (shorter := re.sub(r"\([^()]*\)", "``", outside)) != outside:
        outside = shorter
    return re.findall(r"-\s*([^\W\d][\w.]*)(?![\w.`])", outside)


def bare_variables(formula: str) -> set[str]:
    """The columns that a formula uses as they are."""
    factors = (factor for term in parse(formula) for factor in term.factors)
    return {factor.expr for factor in factors if factor.eval_method.value == "lookup"}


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
            parts = next(filter(None, (_parts(column, each.factors) for each in scoped_terms)))
            short.append(":".join(_name(*part, brief=True) for part in parts))
            full.append(":".join(_name(*part, brief=False) for part in parts))
            made_from.append(frozenset(_of_term(term, frame.columns.__contains__)))
    fitted = Fitted(formula)
    fitted.state, fitted.row_wise = spec.transform_state, _row_wise(spec, frame, values)
    keys = _unless_shared(full, list(spec.column_names[1:]))
    return Columns(fitted, values[:, 1:], _unless_shared(short, keys), keys, made_from)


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


def _syntax(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """A Python factor's tree, and the column behind each name that stands for a quoted one."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval").body, aliases


def _of_term(term: Any, is_column: Callable[[str], bool]) -> Iterator[str]:
    """formulaic's own list lacks the arguments of `center`, and any column named like `lag`."""
    from formulaic.transforms import TRANSFORMS

    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            yield factor.expr
        if factor.eval_method.value != "python":
            continue
        tree, aliases = _syntax(factor.expr)
        nodes = list(ast.walk(tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        for node in nodes:
            match node:
                case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                    yield name
                case ast.Name(name) if node not in called and name not in local:
                    name = aliases.get(name, name)
                    if is_column(name) or not (name in TRANSFORMS or hasattr(builtins, name)):
                        yield name


def _parts(column: str, factors: Any) -> list[tuple[Any, str | None]]:
    """Split formulaic's ``a[T.x]:b`` into each factor and its level, if these are its factors."""
    parts: list[tuple[Any, str | None]] = []
    rest = ":" + column
    for scoped, following in zip(factors, [*factors[1:], None], strict=True):
        if not rest.startswith(":" + scoped.factor.expr):
            return []
        rest, level = rest[1 + len(scoped.factor.expr) :], None
        if rest.startswith("["):
            end = len(rest) - 1 if following is None else rest.find("]:" + following.factor.expr)
            level, rest = rest[1:end], rest[end + 1 :]
            level = level.removeprefix("T.") if scoped.reduced else level
        parts.append((scoped.factor.factor, level))
    return [] if rest else parts


def _name(factor: Any, level: str | None, brief: bool) -> str:
    """``band=old``. In brief, ``C(age // 10)`` goes by the variable that it starts with."""
    label = factor.expr
    if level is None:
        return label
    if factor.eval_method.value == "python":
        tree, aliases = _syntax(label)
        match tree:
            case ast.Call(ast.Name("C"), [inner, *_]):
                label = ast.unparse(inner)
                if isinstance(inner, ast.Compare | ast.BinOp):
                    if brief and isinstance(inner.left, ast.Name):
                        label = inner.left.id
                    elif level == "True":
                        level = None
                    else:
                        label = f"({label})"
                for alias, column in aliases.items():
                    label = label.replace(alias, column)
    return label if level is None else f"{label}={level}"


def _unless_shared(names: list[str], longer: list[str]) -> list[str]:
    return names if len(set(names)) == len(names) else longer
