"""Markov chain Monte Carlo.

`sampler` starts the chains and runs them. `warm_up` chooses between `hamiltonian` and `metropolis`,
which share `chain`, and tunes the one that it chose. `posterior` holds the draws, and `diagnostics`
judges them. `componentwise` is a plainer sampler, which is here because a paper used it.
"""
