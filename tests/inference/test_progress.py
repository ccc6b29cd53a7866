"""Long work shows a bar. Here every bar is due at once, so that nothing is timed."""

import pytest
from support import HAZARD, REFERENCE, quietly

import hhtrans as ht
from hhtrans.inference import progress


@pytest.fixture
def bars(monkeypatch):
    shown = []

    class Bar:
        def __init__(self, _, label, total, leave, initial, **options):
            assert all(bar.closed for bar in shown)
            self.label, self.total, self.done, self.closed = label, total, initial, False
            shown.append(self)

        def update(self, count):
            self.done += count

        def close(self):
            self.closed = True

    monkeypatch.setattr(progress, "tqdm", Bar)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    with quietly():
        yield shown
    assert all(bar.closed for bar in shown)


@pytest.fixture(scope="module")
def fits():
    timed, final = (ht.read_study(REFERENCE / f"{name}.csv") for name in ("cohort", "serology"))
    models = ht.Hazard(timed), ht.FinalSize(final), ht.DailyContact(timed), ht.Digraph(final)
    with quietly():
        return {type(model).__name__: model.sample(1, 50, 2) for model in models}


def undated():
    return ht.Hazard(ht.read_study(REFERENCE / "incomplete.csv"))


@pytest.mark.parametrize(
    ("model", "work", "label", "total"),
    [
        ("Hazard", lambda m, f: m.sample(1, 1000), "Sampling", 2),
        ("Hazard", lambda m, f: m.maximize(), "Maximising", None),
        ("Hazard", lambda m, f: ht.cox(m.study, "adult"), "Maximising", None),
        ("Hazard", lambda m, f: m.mean_serial_interval(m.maximize()), "Profiling", None),
        ("Hazard", lambda m, f: f.dic(), "DIC", 100),
        ("Hazard", lambda m, f: f.to_arviz().load(), "Log-likelihoods", 100),
        ("Hazard", lambda m, f: ht.compare({"one": f}, "criteria"), "LOO", 1),
        ("Hazard", lambda m, f: m.goodness_of_fit(f, simulations=5, seed=1), "Refitting", 5),
        ("Hazard", lambda m, f: m.goodness_of_fit(HAZARD, simulations=5), "Simulating", 5),
        ("Hazard", lambda m, f: m.predict(f, 5), "Simulating", 5),
        ("Hazard", lambda m, f: undated().infection_by_day(HAZARD), "Averaging", 1),
        ("FinalSize", lambda m, f: m.goodness_of_fit(f, simulations=5), "Refitting", 5),
        ("FinalSize", lambda m, f: m.final_sizes(f, 5), "Simulating", 5),
        ("DailyContact", lambda m, f: m.bootstrap(m.maximize(), 5, 1), "Bootstrap", 5),
        ("Digraph", lambda m, f: m.simulated_dic(f, 10, 4), "Simulating", 5),
    ],
)
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_work_counts_up_to_its_total(fits, bars, model, work, label, total):
    work(fits[model].model, fits[model])
    bar = [bar for bar in bars if bar.label == label][-1]
    assert bar.total == total
    assert bar.done == total if total else bar.done > 0


def test_work_within_other_work_has_no_bar_of_its_own(fits, bars):
    model = fits["Hazard"].model
    ht.validation.replicate(lambda _: model.maximize().estimates, 3, 1, cores=1)
    assert [(bar.label, bar.done) for bar in bars] == [("Replicates", 3)]


def test_progress_false_shows_nothing(fits, bars):
    model = fits["Hazard"].model
    model.sample(1, 50, progress=False)
    ht.validation.replicate(lambda _: model.maximize().estimates, 3, 1, cores=1, progress=False)
    assert not bars


def test_a_bar_ends_with_work_that_is_interrupted(bars):
    def interrupted():
        with progress.counted(range(3), "First", 3) as each:
            for item in each:
                if item:
                    raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with progress.working("Second"):
        progress.evaluated(1)
    assert [bar.label for bar in bars] == ["First", "Second"]
