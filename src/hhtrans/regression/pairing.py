"""`pairs` and `dilution`, as parameters and as the records of `mixing`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import distinct, pairs_within, running_totals, spread, tally
from ..errors import Problem, StudyError, listed
from ..inference.space import Parameter
from ..study.columns import HOUSEHOLD_SIZE
from ..study.line_list import LineList
from . import parameters
from .centring import Terms
from .missing import Filled
from .pairs import PairDesign, PairRows, housemate_rows
from .rates import NO_DILUTION, Circles, Meetings, Pairs, Predictor

DILUTION = "dilution"
_ONE_CIRCLE = Circles(np.zeros(2, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass(frozen=True)
class Pairing:
    """The `design`'s coefficients lie in theta from the place `first`. Any dilution follows."""

    filled: Filled
    design: PairDesign
    dilution: bool
    first: int

    def __post_init__(self) -> None:
        if not isinstance(self.dilution, bool | np.bool_):
            raise StudyError(
                f"dilution is True or False, not {self.dilution!r}. To give it a value, pass "
                "dilution=True and fixed={'dilution': 1}."
            )
        if not self.dilution:
            return
        for name, term in zip(self.design.names, self.design.matrix.T, strict=True):
            # The divisor makes the rate at zero a product of parameters, which no change of
            # coordinates in `regression` can undo.
            if np.abs(term).min() > np.ptp(term) > 0:
                raise StudyError(
                    f"With dilution, a term of pairs must have its zero near the data, but {name} "
                    f"runs from {term.min():g} to {term.max():g}. Subtract a typical value, or use "
                    "center()."
                )

    @property
    def is_even(self) -> bool:
        """Whether the model has neither terms nor dilution."""
        return not (self.design.names or self.dilution)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """In the order of theta."""
        spans = np.ptp(self.design.matrix, axis=0)
        terms = [parameters.term(f"pairs[{x}]", spans[j]) for j, x in enumerate(self.design.names)]
        dilution = Parameter(DILUTION, parameters.DILUTION, 0.5, -np.inf)
        return [*terms, dilution] if self.dilution else terms

    @cached_property
    def record(self) -> Pairs:
        """For compiled code."""
        design, (recipient, source) = self.design, self.design.meeting.T
        bounds = running_totals(np.bincount(recipient, minlength=design.profile.max() + 1))
        return Pairs(
            predictor=Predictor.of(design.matrix, self.first),
            meetings=Meetings(bounds, np.ascontiguousarray(source), design.pattern),
            dilution=self.first + len(design.names) if self.dilution else NO_DILUTION,
        )

    def circles(self, home: np.ndarray, profile: np.ndarray) -> tuple[Circles, np.ndarray]:
        """The distinct circles of some people, and each one's. With no dilution, one will do."""
        if not self.dilution:
            return _ONE_CIRCLE, np.zeros(len(home), dtype=np.int64)
        groups, group = distinct(np.column_stack([home, profile]))
        source, recipient = pairs_within(groups[:, 0])
        people = np.bincount(group)[source] - (source == recipient)
        source, recipient, people = (x[people > 0] for x in (source, recipient, people))
        pattern = self.design.pattern_of(groups[source, 1], groups[recipient, 1])
        entries, people = tally(recipient, pattern, weights=people)
        owner, pattern = entries.T

        lengths = np.bincount(owner, minlength=len(groups))
        starts, (_, entry) = running_totals(lengths), distinct(np.column_stack([pattern, people]))
        kind = np.zeros(len(groups), dtype=np.int64)
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            _, kind[alike] = distinct(entry[starts[alike, None] + np.arange(length)])
        _, circle = distinct(np.column_stack([lengths, kind]))
        _, example = np.unique(circle, return_index=True)
        which, place = spread(lengths[example])
        kept = starts[example][which] + place
        return Circles(running_totals(lengths[example]), pattern[kept], people[kept]), circle[group]

    def terms(
        self, vaccinated: np.ndarray, at_risk: np.ndarray, rates: Sequence[int]
    ) -> list[Terms]:
        """Over the pairs whose recipient is at risk. The arrays are by row of the filled study."""
        if self.is_even:
            return []
        design, (_, _, share, _), blocks = self.design, self.filled, []
        if design.names:
            source, recipient = pairs = self._pairs
            profile = design.of(vaccinated)
            pattern = design.pattern_of(profile[source], profile[recipient])
            weights = share[source] * share[recipient] * at_risk[recipient] * design.complete(pairs)
            counts = np.bincount(pattern, weights, len(design.matrix))
            blocks += Terms.among(counts, self.first, [design.matrix], [rates], design.variables)
        if self.dilution:  # so that the prior of a rate is for a household of the usual size
            people = np.bincount(self._housemates, share * at_risk * (self._housemates > 0))
            term = -np.log(np.maximum(np.arange(len(people)), 1))[:, None]
            place, variables = self.record.dilution, [frozenset([DILUTION])]
            blocks += Terms.among(people, place, [term], [rates], variables, own_priors=True)
        return blocks

    def problems(self, sources: np.ndarray, recipients: np.ndarray, message: str) -> list[Problem]:
        """A problem for each gap among these rows. Dilution counts every housemate as a source."""
        if not self.design.gaps:
            return []
        study, (source, recipient) = self.filled.study, self._pairs
        exposed = recipients[recipient]
        sources = study.mask(source[exposed]) & (sources | self.dilution)
        return self.design.problems(study, sources, study.mask(recipient[exposed]), message)

    def cautions(self, study: LineList) -> list[str]:
        """A warning if the user's own household sizes are not the ones that dilution counts."""
        if not self.dilution:
            return []
        column = study.column(HOUSEHOLD_SIZE)
        differs = column.notna().to_numpy() & (column.to_numpy() != study.sizes)
        homes = study.household_labels[np.unique(study.household[differs])]
        if not len(homes):
            return []
        return [
            f"Dilution counts the rows of a household, but {column.name} gives another size in "
            f"household {listed(homes, 6)}. Add a row, with an unknown outcome, for each member "
            "who did not take part."
        ]

    def described(self) -> list[str]:
        """In words."""
        parts = [f"mixing between housemates by {self.design.formula}"] if self.design.names else []
        if self.dilution:
            over = "the recipient's total mixing" if parts else "the number of housemates"
            parts.append(f"household rates divided by a power of {over}")
        return parts

    @cached_property
    def _pairs(self) -> PairRows:
        return housemate_rows(self.filled.study.household, self.filled.person)

    @cached_property
    def _housemates(self) -> np.ndarray:
        """The number that each row's person has."""
        study, _, share, _ = self.filled
        return np.rint(np.bincount(study.household, share)).astype(int)[study.household] - 1
