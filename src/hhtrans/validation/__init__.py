"""Simulation studies: recovery, calibration, methods side by side, and power."""

from ..inference.sampling.diagnostics import simulated_chi_square
from .calibration import Calibration, calibrate
from .methods import compare_methods
from .recovery import performance, power, recover
from .replicates import Replicates, replicate

__all__ = [
    "Calibration",
    "Replicates",
    "calibrate",
    "compare_methods",
    "performance",
    "power",
    "recover",
    "replicate",
    "simulated_chi_square",
]
