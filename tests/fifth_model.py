"""A whole model, added from outside the package. The architecture page shows this file."""

from typing import NamedTuple

import numpy as np

from hhtrans.inference.likelihood import Kernel, Likelihood
from hhtrans.inference.records import Ints
from hhtrans.models.base import Model
from hhtrans.models.core import Core
from hhtrans.models.estimands import VaccineEffects
from hhtrans.regression.parameters import Parameters, probability
from hhtrans.study.line_list import covariate
from hhtrans.study.study import line_list


class People(NamedTuple):
    cell: Ints
    vaccinated: Ints
    infected: Ints


@Kernel
def log_likelihood(theta, data: People, out):
    for i in range(len(data.cell)):
        risk = theta[data.vaccinated[i]]
        out[data.cell[i]] += np.log(risk if data.infected[i] else 1 - risk)


class IndependentCore(Core):
    def __init__(self, study, priors, fixed):
        names = ["risk[unvaccinated]", "risk[vaccinated]"]
        risks = [probability(name, start=0.1) for name in names]
        super().__init__(study, Parameters(risks, priors, fixed))
        self.vaccinated = covariate(study, "vaccinated").to_numpy(dtype=int)

    def description(self):
        return "independent risks of infection"

    def statistics(self, cell):
        who, infected = self.counted, self.study.infected == 1
        people = People(cell[who], self.vaccinated[who], infected[who])
        return Likelihood(log_likelihood, people)

    def simulate(self, theta, rng):
        infected = rng.random(len(self.study)) < theta[self.vaccinated]
        return {"infected": (infected | self.study.index_case).astype(float)}

    def vaccine_effects(self):
        def log_ratio(thetas):
            return np.log(thetas[:, [1]] / thetas[:, [0]])

        return VaccineEffects(["overall"], log_ratio)


class Independent(Model):
    """Nobody infects anybody: a person's risk depends on vaccination alone."""

    def __init__(self, study, *, priors=None, fixed=None):
        core = IndependentCore(line_list(study), priors, fixed)
        super().__init__(study, core, {"priors": priors, "fixed": fixed})
