"""Whether the data can tell a formula's columns apart."""

import numpy as np

from ..errors import StudyError, listed
from ..study.covariates import VACCINATED


def inseparable(centred: np.ndarray) -> np.ndarray:
    """Which of some centred columns are zero, or a sum of multiples of the others."""
    sizes = np.linalg.norm(centred, axis=0)
    if not sizes.all():
        return sizes == 0
    _, values, axes = np.linalg.svd(np.linalg.qr(centred / sizes, mode="r"))
    null = axes[np.sum(values > 1e-9) :]
    return np.abs(null).max(axis=0, initial=0) > 1e-6


def redundant(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Which columns add nothing to a constant and to those that come before them in `order`."""
    basis, found = np.empty((len(rows), 0)), np.zeros(len(order), dtype=bool)
    for j in order:
        column = rows[:, j] - rows[:, j].mean()
        rest = column - basis @ (basis.T @ column)
        found[j] = not np.ptp(column) or np.linalg.norm(rest) < 1e-8 * np.linalg.norm(column)
        if not found[j]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return found


def check_rank(rows: np.ndarray, names: list[str]) -> None:
    """Refuse terms that the data cannot tell apart, from each other or from the baseline."""
    if not names:
        return
    constant = [name for name, span in zip(names, np.ptp(rows, axis=0), strict=True) if not span]
    if constant:
        cause = " Is nobody, or everybody, vaccinated?" if VACCINATED in constant else ""
        raise StudyError(f"The term {listed(constant)} never varies, so it has no estimate.{cause}")
    involved = np.array(names)[inseparable(rows - rows.mean(axis=0))]
    if len(involved):
        raise StudyError(f"The terms {listed(involved)} are collinear. Leave one of them out.")
