"""Households in which a day of onset, an outcome or a covariate is unseen.

A *completion* gives each member a day of onset or an escape, and each case an infectivity. The
household's likelihood is the sum of its completions' chances. If the test can miss a case, a
negative result is one more unseen outcome. `households` makes the record, `completion` has the
chance of one, and `kernel` the sum. Where that sum is long, `sampler` draws completions instead.
"""
