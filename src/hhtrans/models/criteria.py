"""The likelihood at a posterior's draws, from which DIC and LOO are worked out."""

import numpy as np

from ..errors import warn, whole_number
from ..inference.likelihood import Likelihood
from ..inference.posterior import Posterior
from ..inference.progress import working
from .core import Core

_FEWEST = 40  # draws. LOO needs 25, to fit the tail of its weights.


class Criteria:
    """So many evenly spaced `draws` of a posterior: by default all, unless that is too slow.

    `kept` are their places in each chain.
    """

    def __init__(self, core: Core, posterior: Posterior, draws: int | None = None) -> None:
        self._core, self._posterior = core, posterior
        chains, length, _ = posterior.draws.shape
        if draws is None:
            wanted = max(core.affordable_draws(), _FEWEST)
        else:
            wanted = whole_number("draws", draws, 2)
        each = int(min(np.ceil(wanted / chains), length))
        self.kept = np.arange(each) * length // each

    def terms(self, likelihood: Likelihood, cells: int, label: str) -> np.ndarray:
        """The log-likelihood of each cell (columns) at each draw (rows), a chain at a time."""
        thetas = np.concatenate(self._posterior.draws[:, self.kept])
        with working(label, len(thetas)):
            terms = likelihood.terms(thetas, cells)
        if len(thetas) < len(self._posterior.thetas()):
            self._report(terms.sum(axis=1))
        return terms

    def dic(self, log_likelihoods: np.ndarray) -> float:
        """From the whole study's, at each draw."""
        mean = self._posterior.centred.middle(self._posterior.thetas(), np.mean)
        return float(2 * self._core.likelihood(mean) - 4 * log_likelihoods.mean())

    def _report(self, log_likelihoods: np.ndarray) -> None:
        """DIC has four times the error of the mean log-likelihood, and LOO about the same."""
        count, ess = len(log_likelihoods), self._posterior.convergence.ess
        error = log_likelihoods.std(ddof=1) / np.sqrt(np.fmin(count, ess.min()))
        warn(
            f"The likelihood was worked out at {count:,} of the {len(self._posterior.thetas()):,} "
            f"draws, to save time. The Monte Carlo error is about {4 * error:.2f} in DIC and "
            f"{error:.2f} in LOO, and some Pareto k will be high by chance. For more, pass draws= "
            "to fit.dic() or fit.to_arviz()."
        )
