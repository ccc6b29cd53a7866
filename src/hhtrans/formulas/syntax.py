"""What a formula says, before it meets any data: its terms and its variables."""

import ast
import builtins
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..errors import StudyError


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
    return sorted({name for term in parse(formula) for name in term_variables(term, is_column)})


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
    brackets = 1
    while brackets:
        outside, brackets = re.subn(r"\([^()]*\)", "``", outside)
    return re.findall(r"-\s*([^\W\d][\w.]*)(?![\w.`])", outside)


def bare_variables(formula: str) -> set[str]:
    """The columns that a formula uses as they are."""
    factors = (factor for term in parse(formula) for factor in term.factors)
    return {factor.expr for factor in factors if factor.eval_method.value == "lookup"}


def python_factor(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """A Python factor's tree, and the column behind each name that stands for a quoted one."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval").body, aliases


def term_variables(term: Any, is_column: Callable[[str], bool]) -> Iterator[str]:
    """The columns that a term reads.

    formulaic's own list lacks the arguments of `center`, and any column named like `lag`.
    """
    from formulaic.transforms import TRANSFORMS

    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            yield factor.expr
        if factor.eval_method.value != "python":
            continue
        tree, aliases = python_factor(factor.expr)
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
