"""From a formula to named columns of numbers. `design` is the way in."""
