"""Case-ascertained households, and weekly influenza activity, in Hong Kong."""

import pandas as pd

from ..errors import choose
from ..study.curve_reader import read_curve
from ..study.reader import read_study
from ..study.study import Study
from .files import fetch

_COLUMNS = {
    1: "household",
    2: "member",
    4: "infected",
    5: "onset",
    8: "age",
    9: "male",
    10: "vaccinated",
    12: "end",
    14: "antiviral",
    32: "subtype",
}
_PROXIES = {"A": "A", "B": "B", "sH1N1": "A/H1N1", "sH3N2": "A/H3N2", "pH1N1": "A/H1N1pdm"}


def hong_kong_households(*, known_vaccination: bool = False) -> Study:
    """386 households recruited through a case of influenza A in 2008–12. Real data.

    Collected by T. K. Tsang, B. J. Cowling and colleagues (PLoS ONE 2016); CC BY 4.0. Infection
    is PCR-confirmed, ``child`` is under 18, and ``vaccinated`` is empty for seven people.
    `known_vaccination` leaves those out, with the household of the one who is an index case.
    """
    table = pd.read_csv(fetch("hong-kong-households/data.csv"), header=None, na_values=[-1])
    people = table[[number - 1 for number in _COLUMNS]].set_axis(list(_COLUMNS.values()), axis=1)
    people["onset"] = people["onset"].where(people["infected"] == 1)  # else it is a placeholder
    for name in ("onset", "end"):
        people[name] = pd.Timestamp("2007-12-31") + pd.to_timedelta(people[name], unit="D")
    subtypes = {0: "untyped", 1: "sH1N1", 2: "sH3N2", 3: "pH1N1"}
    people = people.assign(
        subtype=people["subtype"].map(subtypes),
        child=people["age"] < 18,
        index_case=people["member"] == 0,
    )
    if known_vaccination:
        people = people.dropna(subset="vaccinated")
        people = people[people.groupby("household")["index_case"].transform("any")]
    return read_study(people)


def hong_kong_proxy(virus: str = "A") -> pd.Series:
    """Weekly influenza activity in Hong Kong, 1998–2013, spread over days. Real data.

    Collected by B. J. Cowling and colleagues; PDDL. `virus` is ``"A"``, ``"B"``, ``"sH1N1"``,
    ``"sH3N2"`` or ``"pH1N1"``.
    """
    choose("virus", virus, _PROXIES)
    columns = {"day": "Week ending", "value": f"{_PROXIES[virus]}.proxy"}
    return read_curve(fetch("hong-kong-proxy/influenza_proxy_1998to2013.csv"), columns)
