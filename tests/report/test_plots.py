import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import HAZARD, REFERENCE, quietly, study_of

import hhtrans as ht
from hhtrans.report import plots

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close():
    plt.close("all")  # any that another file's tests left open
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    study = ht.Hazard(ht.datasets.cohort(150, days=40, seed=1)).simulate(HAZARD, 1)
    return ht.Hazard(study, susceptibility="vaccinated").sample(1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, ax: plots.epidemic_curve(fit.model.study, "source", ax=ax),
        lambda fit, ax: plots.household_timelines(fit.model.study, ax=ax),
        lambda fit, ax: plots.forest({"a": fit, "b": fit.model.maximize()}, ax=ax),
        lambda fit, ax: plots.serial_interval(fit, ax),
        lambda fit, ax: plots.ratios({"a": fit, "b": fit.model.maximize()}, ax=ax),
        lambda fit, ax: plots.who_infects_whom(fit, "vaccinated", ax),
        lambda fit, ax: plots.observed_vs_predicted(fit.model.final_sizes(fit, 20, 1), ax=ax),
        lambda fit, ax: plots.prior_posterior(fit, "shape", ax),
    ],
)
def test_each_takes_and_returns_axes(draw, fit):
    _, ax = plt.subplots()
    assert draw(fit, ax) is ax
    assert len(plt.get_fignums()) == 1
    assert draw(fit, None).has_data()


def test_the_epidemic_curve_counts_cases_by_week():
    onsets = ["2011-01-01", "2011-01-07", "2011-01-08", "2011-01-22"]
    ax = plots.epidemic_curve(study_of(household=1, infected=1, onset=onsets))
    assert [bar.get_height() for bar in ax.patches] == [2, 1, 0, 1]


def test_the_epidemic_curve_spreads_an_undated_case_over_their_days():
    bounds = {"onset_earliest": [None, 6, None], "onset_latest": [None, 9, None]}
    study = study_of(household=1, infected=[1, 1, None], onset=[2, None, None], start=1, **bounds)
    heights = [bar.get_height() for bar in plots.epidemic_curve(study).patches]
    assert heights == [1, 0, 0.5, 0.5]


def test_a_timeline_shows_possible_days_and_unknown_outcomes():
    people = {"infected": [1, 1, None], "index_case": [1, 0, 0], "onset": [10, None, None]}
    ax = plots.household_timelines(study_of(household=1, **people, end=17))
    *_, unknown, bands = (
        each.get_segments() for each in ax.collections if hasattr(each, "get_segments")
    )
    assert np.allclose(unknown, [[[0, 2], [7, 2]]])
    assert np.allclose(bands, [[[0.7, 1], [7.3, 1]]])


def test_a_fit_with_gaps():
    with quietly():
        fit = ht.Hazard(ht.read_study(REFERENCE / "incomplete.csv")).sample(1, 20, 1)
    assert sum(bar.get_height() for bar in plots.serial_interval(fit).patches) == pytest.approx(1)
    shown = plots.infection_by_day(fit, [6, 0]).collections[0].get_array()
    assert np.allclose(shown.filled(0), fit.model.infection_by_day(fit).loc[[6, 0]])
    totals = fit.model.infection_by_day(fit).sum(axis=1)
    for person, known in [(totals.idxmax(), True), (totals.idxmin(), False)]:
        ax = plots.infection_by_day(fit, [person])
        assert ax.get_yticklabels()[0].get_text().endswith(f", row {person}")
        assert len(ax.child_axes) == (0 if known else 1)
    with pytest.raises(ht.StudyError, match="no uncertain person 2"):
        plots.infection_by_day(fit, [2])


def test_a_forest_draws_each_interval_and_runs_an_open_one_to_the_edge():
    table = pd.DataFrame(
        {"estimate": [1, 2], "lower": [0, -np.inf], "upper": [3, 4]}, ["$a_$", "b"]
    )
    ax = plots.forest(table)
    ends = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert ends == [[0, 3], [ax.get_xlim()[0], 4]]
    ax.figure.canvas.draw()  # the label is no valid formula


def test_forests_that_share_an_axis_keep_every_interval_in_view():
    _, axes = plt.subplots(2, sharex=True)
    for ax, row in zip(axes, [(0, -9, 9), (2, 1, 3)], strict=True):
        plots.forest(pd.DataFrame([row], columns=["estimate", "lower", "upper"]), ax=ax)
    left, right = axes[0].get_xlim()
    assert left < -9 < 9 < right


def test_the_prior_is_drawn_as_a_density(fit):
    x, density = plots.prior_posterior(fit, "shape").lines[0].get_data()
    assert np.allclose(density, fit.model.priors["shape"].pdf(x))


def test_traces_and_pairs(fit):
    lines = plots.traces(fit)[2].lines
    assert np.concatenate([line.get_ydata() for line in lines]).tolist() == list(
        fit.draws()["shape"]
    )
    assert plots.pairs(fit)[0, 1].texts[0].get_text() == f"{fit.draws().corr().iloc[0, 1]:z.2f}"


def test_fits_side_by_side(fit):
    fits = {"with": fit, "without": ht.Hazard(fit.model.study).sample(1)}
    assert ht.compare(fits).at[("shape", "with"), "upper"] == fit.summary().at["shape", "upper"]
    criteria = ht.compare(fits, "criteria")
    assert criteria["difference"].max() == 0
    assert np.allclose(-2 * criteria["elpd_loo"], criteria["dic"], atol=3)
    with pytest.raises(ht.StudyError, match="same outcomes"):
        ht.compare({"dates": fit, "none": ht.FinalSize(fit.model.study).sample(1)}, "criteria")


def test_a_cox_fit_has_no_posterior_to_show(fit):
    cox = ht.cox(fit.model.study, "vaccinated")
    with pytest.raises(ht.StudyError, match="A maximum likelihood fit has no prior"):
        plots.prior_posterior(cox, "susceptibility[vaccinated]")
    with pytest.raises(ht.StudyError, match="A maximum likelihood fit has no DIC"):
        ht.compare({"hazard": fit, "cox": cox}, "criteria")


def test_the_serial_interval_where_the_curve_sets_follow_up(fit):
    study = ht.read_study(fit.model.study.people.drop(columns=["start", "end"]))
    ax = plots.serial_interval(ht.Hazard(study, pd.Series(1, range(1, 41))).maximize())
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)


@pytest.fixture(scope="module")
def by_age():
    people = ht.datasets.cohort(500, {3: 1, 5: 1}, seed=1).people
    people["age"] = np.random.default_rng(1).integers(80, size=len(people))
    people["age_group"] = np.where(people["child"], "child", "adult")
    options = {"pairs": "child:from_adult", "community_by": "age_group"}
    model = ht.Digraph(ht.read_study(people), "age + vaccinated", **options)
    truth = dict.fromkeys(model.parameter_names, 0.0) | {"community": 0.1, "household": 0.1}
    return model.with_study(model.simulate(truth | {"pairs[child:from_adult]": 1.5}, 1)).maximize()


def test_ratios_are_labelled_in_words_on_a_log_scale(by_age):
    ax = plots.ratios(by_age, {"susceptibility[vaccinated]": "Vaccine"})
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "Susceptibility: age, per unit",
        "Vaccine",
        "Community risk: age_group, child vs adult",
        "Pair: child × adult (of the source), Yes ×\nYes",
    ]
    assert ax.get_xscale() == "log"
    assert np.allclose(ax.lines[0].get_xdata(), by_age.ratios()["estimate"])
    with pytest.raises(ht.StudyError, match="vaccinated"):
        plots.ratios(by_age, {"vaccinated": "Vaccine"})


def test_sources_are_the_rows_of_who_infects_whom(by_age):
    grid = plots.who_infects_whom(by_age, "age_group").images[0].get_array()
    rates = by_age.secondary_attack_rate(["from_age_group", "age_group"])["estimate"]
    assert grid[0, 1] == rates["adult", "child"] > 2 * grid[1, 0]
    with pytest.raises(ht.StudyError, match="too many to draw"):
        plots.who_infects_whom(by_age, "age")


@pytest.mark.parametrize("make", [ht.DailyContact, lambda x: ht.FinalSize(x, "vaccinated")])
def test_ratios_between_groups_are_those_of_the_table(make):
    people = ht.datasets.outbreak(seed=1).people
    people["vaccinated"] = people.pop("vaccinated_on").notna()
    fit = make(ht.read_study(people)).maximize()
    ax, cells = plots.ratios(fit), fit.table().iloc[1::2, -1]
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        f"{effect}: {variable}, {level} vs No" for effect, variable, level in cells.index
    ]
    assert [f"{x:.2f}" for x in ax.lines[0].get_xdata()] == [cell[:4] for cell in cells]
    assert ax.get_xlabel().startswith("Risk ratio")
