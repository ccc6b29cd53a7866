"""The daily contact model of Ainslie et al. (2018).

From the constructor to the kernel, read `model`, `core`, `contacts` and `kernel`.
`dummies` gives effectiveness, `simulator` runs the model forwards, and `bootstrap` uses both.
"""

from .model import DailyContact

__all__ = ["DailyContact"]
