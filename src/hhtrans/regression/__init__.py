"""From a formula to named columns of numbers. The ways in are `design` and `pairs`."""
