"""What `FinalSize` and `Digraph` share: who was infected in the end, with no dates.

People come in *types*, each with its own patterns in `regression.rates`. The two models differ only
in how theta gives the factors of those rates.

A `roster` holds the people. `statistics` reduces them to the record that `kernel` reads, and
`recursion` is the sum over a household's chains of infection. `simulator` runs the model forwards.
"""
