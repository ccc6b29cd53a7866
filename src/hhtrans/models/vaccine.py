"""The effects of vaccination in a model with formulas, as contrasts of its coefficients."""

import numpy as np

from ..arrays import distinct
from ..errors import StudyError, listed
from ..regression.design import Design
from ..regression.effects import Effects
from ..regression.pairs import FROM, Variable
from ..regression.rates import Predictor
from ..study.line_list import VACCINATED, levels_of
from .core import VaccineEffects

_FEW_LEVELS = 12

# For each group that has its own effect, by its label: the weight of each element of theta.
type _Contrasts = dict[str, np.ndarray]


def on_susceptibility(effects: Effects, overall: str = "overall") -> VaccineEffects:
    """Hazard ratios of vaccination, by source and by group wherever the terms let them differ.

    `overall` is the label of a ratio that both sources share.
    """
    by_source = _by_source(effects)
    if "" in by_source and (overall != "overall" or not effects.susceptibility.moderators):
        by_source = {overall: by_source[""]}
    return _effects(
        {
            _joined(source, group): contrast
            for source, groups in by_source.items()
            for group, contrast in groups.items()
        }
    )


def on_infectivity(effects: Effects) -> VaccineEffects:
    """The ratio of the hazard from a vaccinated case to that from an unvaccinated one."""
    return _effects({group or "overall": x for group, x in _of_infectivity(effects).items()})


def on_both(effects: Effects) -> VaccineEffects:
    """The ratio of the hazard between two vaccinated housemates to that between two others."""
    of_sources, by_source = _of_infectivity(effects), _by_source(effects)
    of_recipients = by_source.get("", by_source.get("household"))
    if of_recipients is None:
        raise StudyError(
            "Total effectiveness needs an effect on susceptibility at home, but 'vaccinated' is "
            "only in community_by."
        )
    return _effects(
        {
            _joined(recipients, sources) or "overall": received + given
            for recipients, received in of_recipients.items()
            for sources, given in of_sources.items()
        }
    )


def check_outside_pairs(effects: Effects, of_source: bool) -> None:
    """Refuse a model in which the vaccination of one of a pair is among the pair's terms."""
    if Variable(VACCINATED, of_source) in effects.pairing.design.reads:
        name = FROM + VACCINATED if of_source else VACCINATED
        raise StudyError(
            f"With {name} in pairs, the vaccine's effect depends on the housemates, so it is not "
            f"one ratio. Use fit.ratios(), or fit.secondary_attack_rate(by={name!r})."
        )


def _by_source(effects: Effects) -> dict[str, _Contrasts]:
    """Under the source's name, or under "" if both have the same."""
    check_outside_pairs(effects, of_source=False)
    if VACCINATED not in effects.susceptibility.frame:
        raise StudyError("Effectiveness needs the term 'vaccinated' in the susceptibility.")
    community, household = (
        _contrasts(effects, effects.susceptibility, predictor)
        for predictor in (effects.predictors.community, effects.predictors.household)
    )
    if all(np.array_equal(community[group], household[group]) for group in community):
        return {"": community}
    if not np.any(list(household.values())):
        return {"community": community}
    return {"community": community, "household": household}


def _of_infectivity(effects: Effects) -> _Contrasts:
    check_outside_pairs(effects, of_source=True)
    if VACCINATED not in effects.infectivity.frame:
        raise StudyError(
            "Effectiveness against infectiousness needs the term 'vaccinated' in the infectivity."
        )
    return _contrasts(effects, effects.infectivity, effects.predictors.infectivity, FROM)


def _contrasts(effects: Effects, of: Design, predictor: Predictor, prefix: str = "") -> _Contrasts:
    matrix, first, found = predictor.matrix, predictor.first, {}
    for group, person in _example_of_each_group(of, prefix).items():
        before, after = of.pattern[person]
        found[group] = np.zeros(effects.first + len(effects.parameters))
        found[group][first : first + matrix.shape[1]] = matrix[after] - matrix[before]
    return found


def _effects(contrasts: _Contrasts) -> VaccineEffects:
    weights = np.column_stack(list(contrasts.values()))
    used = weights.any(axis=1)  # a rate that is fixed at zero is −∞ in theta
    return VaccineEffects(list(contrasts), lambda thetas: thetas[:, used] @ weights[used])


def _joined(*labels: str) -> str:
    return ", ".join(filter(None, labels))


def _example_of_each_group(of: Design, prefix: str) -> dict[str, int]:
    """One person from each group that has its own effect of vaccination, by the group's label."""
    people, moderators = np.flatnonzero(of.complete), of.moderators
    if not moderators:
        return {"": people[0]}
    frame = of.frame.iloc[people]
    codes, levels = zip(*(levels_of(frame[name]) for name in moderators), strict=True)
    groups, group = distinct(np.column_stack(codes))
    if len(groups) > _FEW_LEVELS**2 or max(map(len, levels)) > _FEW_LEVELS:
        raise StudyError(
            f"Effectiveness varies with {listed(moderators)}, which has many values. "
            "Group them, or use fit.derive for the values that you want."
        )
    examples = {}
    for number, own_codes in enumerate(groups):
        parts = zip(moderators, levels, own_codes, strict=True)
        label = ", ".join(f"{prefix}{name}={names[code]}" for name, names, code in parts)
        examples[label] = people[np.argmax(group == number)]
    return examples
