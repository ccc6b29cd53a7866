"""Names for a formula's columns: ``band=old`` where formulaic has ``C(band)[T.old]``."""

import ast
from typing import Any

from .syntax import WRITTEN, python_factor


def column_name(column: str, scoped_terms: Any, brief: bool) -> str:
    """Our name for one of formulaic's columns, which comes from one of these terms."""
    parts = next(filter(None, (_parts(column, each.factors) for each in scoped_terms)))
    return ":".join(_name(factor, level, brief) for factor, level in parts)


def unless_shared(names: list[str], longer: list[str]) -> list[str]:
    """The names, or the longer ones if two are the same."""
    return names if len(set(names)) == len(names) else longer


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
    label = factor.metadata.get(WRITTEN, factor.expr)
    if level is None:
        return label
    if factor.eval_method.value == "python":
        tree, aliases = python_factor(label)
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
