"""The priors of published analyses."""

import pytest

import hhtrans as ht
from hhtrans.inference.fit import describe_prior

RATES = ["community", "household[small]"]
TERMS = ["susceptibility[a]", "household_susceptibility[b]", "infectivity[c[0]]"]


@pytest.mark.parametrize(
    ("source", "names", "expected"),
    [
        ("klick-2011", None, ["Beta(1.2, 6)", "Beta(1.5, 6)"]),
        ("klick-2011/sH1N1", ["sap[adult]", "cpi[child]"], ["Beta(1.5, 6)", "Beta(1.5, 30)"]),
        ("petrie-2017", [*RATES, "shape", "scale"], ["Uniform(0, 1)"] * 2 + ["Uniform(0, 10)"] * 2),
        ("petrie-2017", TERMS, ["Normal(0, sd 100)"] * 3),
        ("tsang-2019", RATES + TERMS, ["Uniform(0, 10)"] * 2 + ["Normal(0, sd 1.53)"] * 3),
    ],
)
def test_each_parameter_has_its_papers_prior(source, names, expected):
    priors = ht.datasets.published_priors(source, names)
    assert list(priors) == (names or ["cpi", "sap"])
    assert list(map(describe_prior, priors.values())) == expected


@pytest.mark.parametrize(
    ("source", "names", "message"),
    [
        ("petrie", RATES, "no source of priors 'petrie'. Did you mean 'petrie-2017'"),
        ("tsang-2019", ["shape"], "no prior in tsang-2019 for 'shape'"),
        ("hhdynamics", None, "names of the parameters as a list"),
        ("hhdynamics", "shape", "names of the parameters as a list"),
    ],
)
def test_what_has_no_published_prior_is_refused(source, names, message):
    with pytest.raises(ht.StudyError, match=message):
        ht.datasets.published_priors(source, names)
