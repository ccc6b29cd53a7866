"""The transmission hazard model of Petrie et al. (2017).

From the constructor to the kernel, read `model`, `core`, `exposure`, `statistics` and `kernel`.
`simulator` runs the model forwards. `interval` and `goodness` judge a fit.
"""

from .model import Hazard

__all__ = ["Hazard"]
