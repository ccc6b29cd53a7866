"""One number's way to the log-likelihood. The architecture page shows this file."""

import math

import pandas as pd

import hhtrans as ht
from hhtrans.regression.rates import Pair, factors_at, pair_rate

people = {"household": 1, "infected": 1, "onset": [0, 2], "vaccinated": [0, 1]}
study = ht.read_study(pd.DataFrame(people).assign(start=1, end=9))
core, contact = ht.Hazard(study, susceptibility="vaccinated").internal, 1
values = {"community": 0.01, "household": 0.4, "shape": 1, "scale": 2}
theta = core.parameters.theta(values | {"susceptibility[vaccinated]": math.log(0.5)})

# 1. study/line_list.py holds the table, and gives its columns as arrays.
assert core.study.vaccinated[contact] == 1

# 2. regression/effects.py gives each distinct set of covariates a row of a matrix: a pattern.
predictors = core.regression.predictors
assert predictors.household.matrix.tolist() == [[0], [1]]

# 3. models/hazard/exposure.py finds who was exposed to whom, at which lags and with which pattern.
# The contact escaped at lag 1, and fell ill at lag 2.
exposure = core.exposure
assert exposure.household_spells.last_lag.tolist() == [1]
assert exposure.links.lag.tolist() == [2]
assert exposure.cases.pattern.tolist() == [1]

# 4. regression/rates.py turns theta and the patterns into rates. The vaccine halves both.
factors = factors_at(theta, predictors)
assert math.isclose(factors.community[1], 0.005)
assert math.isclose(pair_rate(Pair(susceptibility=1, infectivity=0, mixing=0), 1.0, factors), 0.2)

# 5. models/hazard/kernel.py weights the rate by the serial interval, and adds the two days' terms.
hazard = {lag: 0.005 + 0.2 * (math.exp(-lag / 2) - math.exp(-(lag + 1) / 2)) for lag in (1, 2)}
assert math.isclose(core.likelihood(theta), -hazard[1] + math.log(1 - math.exp(-hazard[2])))
