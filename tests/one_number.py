"""One number's way to the log-likelihood. The architecture page shows this file."""

from math import exp, isclose, log

import pandas as pd

import hhtrans as ht
from hhtrans.regression.rates import Pair, factors_at, pair_rate

people = pd.DataFrame({"onset": [0, 2], "vaccinated": [0, 1]})
people = people.assign(household=1, infected=1, start=1, end=9)
model = ht.Hazard(ht.read_study(people), susceptibility="vaccinated")
core, contact = model.internal, 1
values = {"community": 0.01, "household": 0.4, "shape": 1, "scale": 2}
values["susceptibility[vaccinated]"] = log(0.5)
theta = core.parameters.theta(values)

# 1. study/line_list.py holds the table, and gives its columns as arrays.
assert core.study.vaccinated[contact] == 1

# 2. regression/effects.py gives each distinct set of covariates a row
# of a matrix. That row is its pattern.
predictors = core.regression.predictors
assert predictors.household.matrix.tolist() == [[0], [1]]

# 3. models/hazard/exposure.py finds who was exposed to whom, and when.
# The contact escaped at lag 1, and fell ill at lag 2, with pattern 1.
exposure = core.exposure
assert exposure.household_spells.last_lag.tolist() == [1]
assert exposure.links.lag.tolist() == [2]
assert exposure.cases.pattern.tolist() == [1]

# 4. regression/rates.py turns theta and the patterns into rates.
# The vaccine halves both.
factors = factors_at(theta, predictors)
pair = Pair(susceptibility=1, infectivity=0, mixing=0)
assert isclose(factors.community[1], 0.005)
assert isclose(pair_rate(pair, 1.0, factors), 0.2)

# 5. models/hazard/kernel.py weights the rate by the serial interval,
# and adds the two days' terms.
weight = {lag: exp(-lag / 2) - exp(-(lag + 1) / 2) for lag in (1, 2)}
hazard = {lag: 0.005 + 0.2 * weight[lag] for lag in (1, 2)}
by_hand = -hazard[1] + log(1 - exp(-hazard[2]))
assert isclose(core.likelihood(theta), by_hand)
