import tracemalloc

import pandas as pd
import pytest

import hhtrans as ht
from hhtrans.study import limits


def test_a_messy_table_becomes_its_households(tmp_path):
    text = "Table 1\n\nSize;Infected;HOUSEHOLDS\n2;0;3\n\n 3 ;2;1\n3;3;0\n"
    (tmp_path / "t.csv").write_bytes(text.encode("utf-8-sig"))
    homes = ht.read_counts(tmp_path / "t.csv").people.groupby("household")["infected"]
    assert homes.agg(["size", "sum"]).to_numpy().tolist() == [[2, 0]] * 3 + [[3, 2]]


def test_groups_unknowns_and_index_cases():
    row = {"size[child]": 3, "infected[child]": 2, "index_cases[child]": 1, "size[adult]": 2}
    row |= {"infected[adult]": 0, "unknown[adult]": 1, "households": 2, "town": "A"}
    table = ht.read_counts(pd.DataFrame([row])).describe(["group", "town"])
    counts = table[["people", "index_cases", "unknown", "cases"]]
    assert counts.loc["group"].to_numpy().tolist() == [[4, 0, 2, 0], [6, 2, 0, 2]]
    assert counts.at[("town", "A"), "people"] == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"infected": 4}, "exceeds the size: there are more cases than members"),
        ({"unknown": 3}, "with the unknown outcomes, exceeds the size"),
        ({"households": 1.5}, "whole number"),
        ({"households": None}, "whole number"),
        ({"households": 10**9}, "give 1 to"),
        ({"households": 20_000_000 // 3 + 1}, "20,000,000, the limit"),
        ({"index_cases": 2}, "must include the index cases"),
        ({"size[child]": 1}, r"infected\[child\]"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ht.StudyError, match=message):
        ht.read_counts(pd.DataFrame([{"size": 3, "infected": 1, "households": 2} | change]))


@pytest.mark.parametrize("model", [ht.FinalSize, ht.Digraph])
def test_a_person_takes_less_memory_than_the_warning_says(model):
    def peak(households):
        counts = pd.DataFrame({"size": 4, "infected": [0, 1, 3], "households": households})
        tracemalloc.start()
        model(ht.read_counts(counts)).maximize()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)  # loads what is loaded once
    assert (
        peak(10_000) / 120_000 < limits.BYTES_A_PERSON * 0.625
    )  # the rest is for what is untraced


def test_a_table_of_over_ten_million_is_read_with_a_warning():
    counts = pd.DataFrame({"size": [1000], "infected": [0], "households": [10_001]})
    with pytest.warns(ht.StudyWarning, match="10,001,000 people.*4 GB"):
        assert len(ht.read_counts(counts)) == 10_001_000
