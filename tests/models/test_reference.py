"""Answers worked out independently of this package."""

import json

import pandas as pd
import pytest
from support import REFERENCE, needs, quietly, with_flat_priors

import hhtrans as ht

CASES = json.loads((REFERENCE / "log_likelihoods.json").read_text())
KLICK = pd.read_csv(REFERENCE / "klick_posterior_means.csv").to_dict("records")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_log_likelihood(case):
    options = dict(case["options"])
    if "community" in case:
        options["community"] = ht.read_curve(REFERENCE / case["community"])
    model = getattr(ht, case["model"])(ht.read_study(REFERENCE / case["study"]), **options)
    assert sorted(model.parameter_names) == sorted(case["parameters"])
    assert model.log_likelihood(case["parameters"]) == pytest.approx(
        case["log_likelihood"], abs=1e-9
    )


def test_cox_agrees_with_r():
    # survival 3.5.3: coxph(Surv(t0, stop, ev) ~ adult + vaccinated, cluster = household,
    # ties = "breslow")
    table = ht.cox(ht.read_study(REFERENCE / "cohort.csv"), "adult + vaccinated").summary()
    assert list(table.index) == ["susceptibility[adult]", "susceptibility[vaccinated]"]
    assert list(table["estimate"]) == pytest.approx([-0.0960430, 0.3509125], abs=1e-6)
    assert list(table["se"]) == pytest.approx([0.5941339, 0.5324375], abs=1e-6)


@pytest.mark.parametrize(
    "row", KLICK, ids=lambda r: f"{r['table']}-{r['subtype']}-{r['titre_limit']}"
)
@pytest.mark.filterwarnings("ignore:No household has a secondary case")
@pytest.mark.filterwarnings("ignore:The data add little to the prior of sap")
@pytest.mark.filterwarnings("ignore:The priors pull against the data on sap")
@pytest.mark.slow
def test_klick_posterior_means(row):
    analysis = {
        "Table2": "main",
        "eTable3": "unvaccinated",
        "eTable4": "no seasonal infection",
        "eTable5": "several strains",
    }[row["table"]]
    subtype = {"ph1": "pH1N1", "sh1": "sH1N1", "sh3": "sH3N2"}[row["subtype"]]
    limit = None if row["titre_limit"] == "all" else int(row["titre_limit"])
    study = ht.datasets.klick_2011(subtype, limit, analysis)
    sizes = len(study), study.n_households, study.people["infected"].isna().sum()
    assert sizes == (row["people"], row["households"], row["unknown"])
    source = "klick-2011/sH1N1" if subtype == "sH1N1" else "klick-2011"
    fit = ht.FinalSize(study, "group", priors=ht.datasets.published_priors(source)).sample(1)
    for name, mean in fit.summary()["mean"].items():
        assert mean == pytest.approx(row[name.replace("[", "_").rstrip("]")], abs=0.01)


@needs("hong-kong-households")
def test_hong_kong_agrees_with_hhdynamics():
    people = ht.datasets.hong_kong_households().people
    assert (people["household"].nunique(), (people["index_case"] == 0).sum()) == (386, 1147)
    study = ht.datasets.hong_kong_households(known_vaccination=True)
    assert (len(study), study.n_households) == (1523, 385)
    model = with_flat_priors(ht.Hazard, study, None, "child + vaccinated", "child")
    with quietly():
        ours = model.sample(1).summary()["mean"]
    theirs = ht.datasets.published("hhdynamics/hong-kong")["estimate"].unstack()
    assert ((ours - theirs["mean"]).abs() < 0.3 * theirs["sd"]).all()
