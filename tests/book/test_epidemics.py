"""The cohort's pooled share, and the published figures on our scales."""

import pytest
from bookkeeping import caught_at_home, epidemics

import hhtrans as ht


def test_the_pooled_share_is_that_of_all_the_simulated_cases():
    model = ht.Digraph(ht.datasets.cohort(3000, seed=1))
    truths = [{"community": 0.3, "household": 0.02}, {"community": 0.03, "household": 0.4}]
    studies = [model.simulate(truth, seed) for seed, truth in enumerate(truths)]
    fits = {k: model.with_study(study).sample(1, 500) for k, study in enumerate(studies)}
    cases = [study.people["infected"].sum() for study in studies]
    at_home = sum(n * model.household_share(x) for n, x in zip(cases, truths, strict=True))
    maxima = [fit.model.maximize() for fit in fits.values()]
    for pooled in map(caught_at_home.pooled, (fits.values(), maxima)):
        assert pooled["lower"] < at_home / sum(cases) < pooled["upper"] < pooled["lower"] + 0.06


def test_protection_becomes_a_ratio():
    ends = epidemics.published().loc["titre", ["lower", "upper"]]
    assert ends.tolist() == pytest.approx([0.42, 0.81])
