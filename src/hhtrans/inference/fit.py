"""How a fit states its priors. The API promises `describe_prior` at this path."""

from typing import Any


def describe_prior(prior: Any) -> str:
    """A prior as a statistician would write it."""
    if prior.dist.name == "uniform":
        return "Uniform({:g}, {:g})".format(*prior.support())
    if prior.dist.name == "norm":
        return f"Normal({prior.mean():g}, sd {prior.std():g})"
    if prior.dist.name == "lognorm" and prior.support()[0] == 0:
        sd = prior.args[0] if prior.args else prior.kwds["s"]
        return f"Log-normal(median {prior.median():.3g}, sd of the log {sd:.3g})"
    given = [f"{a:g}" for a in prior.args] + [f"{k}={v:g}" for k, v in prior.kwds.items()]
    return f"{prior.dist.name.capitalize()}({', '.join(given)})"
