import numpy as np
import pandas as pd
import pytest
from support import FAULTS

import hhtrans as ht


@pytest.mark.parametrize(
    ("sera", "at_least", "expected"),
    [
        ([10, 40], None, 1),
        ([10, 20], None, 0),
        (["<10", "1:20"], None, 1),
        ([10, 20, 40], None, 0),  # no pair of consecutive sera rises fourfold
        ([40, 10, 40], None, 1),
        ([10, None, 40], None, 1),
        ([10, 40, None], None, np.nan),
        ([10, 10, None], None, np.nan),
        ([None, 40], None, np.nan),
        ([5, 20], 40, 0),
        ([None, 10, 40], None, np.nan),
        ([None, 20], 40, np.nan),
        ([None, 40], 40, np.nan),
    ],
)
def test_seroconversion(sera, at_least, expected):
    np.testing.assert_equal(ht.seroconversion(pd.DataFrame([sera]), at_least=at_least)[0], expected)


def test_a_missed_last_serum_does_not_raise_the_risk():
    assert ht.seroconversion(pd.read_csv(FAULTS / "missed-sera.csv")).mean() == pytest.approx(0.2)


@pytest.mark.parametrize("at_least", [None, 40])
def test_who_is_unknown_does_not_depend_on_the_titres(at_least):
    rng = np.random.default_rng(1)
    missed = rng.random((500, 4)) < 0.3
    first, second = (
        ht.seroconversion(
            pd.DataFrame(5 * 2 ** rng.integers(6, size=missed.shape)).mask(missed),
            at_least=at_least,
        )
        for _ in range(2)
    )
    assert not first.equals(second)
    assert first.isna().equals(second.isna())


def test_vaccination_during_the_study_hides_the_outcome():
    infected = ht.seroconversion(pd.DataFrame([[5, 80]] * 2), vaccinated_during=["yes", "no"])
    np.testing.assert_equal(infected.to_numpy(), [np.nan, 1])


def test_titre_levels():
    levels = ht.titre_level(pd.Series(["<10", 10, 20, "1:40", 80, None]))
    assert levels.tolist()[:5] == ["low", "low", "intermediate", "intermediate", "high"]
    assert pd.isna(levels[5])


def test_a_titre_of_zero_is_refused():
    with pytest.raises(ht.StudyError, match="row 0, column 'pre'"):
        ht.seroconversion(pd.DataFrame({"pre": [0], "post": [40]}))


@pytest.mark.parametrize("scale", [1, np.log10(2)])
def test_logarithms_of_titres_are_pointed_out(scale):
    sera = scale * pd.read_csv(FAULTS / "sera-log2.csv")
    with pytest.warns(ht.StudyWarning, match="If they are logarithms"):
        ht.seroconversion(sera)
    with pytest.warns(ht.StudyWarning, match="If they are logarithms"):
        ht.titre_level(sera["pre"])
    assert ht.seroconversion(2 ** (sera / scale).round()).tolist() == [1, 1, 1]


def test_a_mark_for_thousands():
    assert ht.seroconversion(pd.DataFrame([["320", "1.280"], ["640", "1,280"]])).tolist() == [1, 0]
    with pytest.raises(ht.StudyError, match=r"row 0, column 'post', value '1\.28'.*thousands"):
        ht.seroconversion(pd.DataFrame({"pre": [320], "post": [1.28]}))
    assert ht.seroconversion(pd.DataFrame({"pre": [1.28], "post": [33.1]}))[0] == 1
