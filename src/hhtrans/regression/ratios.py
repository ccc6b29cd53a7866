"""The table of a fit's ratios, and which of them are not hazard ratios."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ..display import framed


class Term(NamedTuple):
    """A parameter, whose `kind` is the part of its name before the bracket.

    `variables` are the columns that it is made from, with ``from_`` before those of a source.
    """

    name: str
    kind: str
    variables: frozenset[str]
    two_valued: bool


class RatioNote(NamedTuple):
    """`what` a ratio is, and how to read it. A `deceptive` one has the name of a hazard ratio."""

    what: str
    advice: str
    deceptive: bool = False


_AWAY, _AT_HOME = {"community_susceptibility"}, {"household_susceptibility", "infectivity", "pairs"}


def ratio_notes(terms: list[Term], diluted: bool) -> dict[str, RatioNote]:
    """See `Analysis.ratio_notes`."""
    return {term.name: note for term in terms if (note := _note(term, terms, diluted))}


def _note(term: Term, terms: list[Term], diluted: bool) -> RatioNote | None:
    elsewhere = _AT_HOME if term.kind in _AWAY else _AWAY
    beside = [other for other in terms if other != term and other.kind not in elsewhere]
    alike = {other.kind for other in beside if other.variables == term.variables}
    of_source = [name.startswith("from_") for name in term.variables]
    if term.kind == "pairs" and diluted and not all(of_source):
        advice = (
            "The divisor of the dilution partly cancels it. Compare risks with "
            "secondary_attack_rate(by=), or put a term of the recipient alone in susceptibility."
        )
        return RatioNote("a mixing weight", advice, deceptive=not any(of_source))
    if term.kind in _AWAY and "susceptibility" in alike:
        advice = (
            "It is the ratio in the community divided by that at home, which is the term's in "
            "susceptibility. For each source's own ratio, use by_source in place of community_by."
        )
        return RatioNote("a ratio of ratios", advice, deceptive=True)
    simpler = {other.variables for other in beside}
    if all(term.variables - {name} in simpler for name in term.variables):
        advice = "It multiplies the simpler terms' ratios, which hold where the other factor is 0."
        return RatioNote("a ratio of ratios", advice)
    if term.kind in alike and not term.two_valued:
        return RatioNote("part of a curve", "Combine the curve's terms with fit.derive.")
    return None


class Ratios(pd.DataFrame):
    """A table that shows, below itself, the ``attrs["notes"]`` of its rows."""

    @property
    def _constructor(self) -> Callable[..., "Ratios"]:
        return Ratios

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._notes()])

    def _repr_html_(self) -> str:
        return framed("", self.to_html(border=0), self._notes())

    def _notes(self) -> list[str]:
        return [note for name, note in self.attrs.get("notes", {}).items() if name in self.index]
