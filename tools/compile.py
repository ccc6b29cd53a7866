"""Fill numba's cache on two cores. Left to the chapters, much would be compiled twice."""

import importlib
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

# Each list has functions that share their parts. The longest come first.
COMPILED = [
    [
        "models.hazard.incomplete.kernel.log_likelihood",
        "models.hazard.incomplete.sampler.redraw_once",
        "models.hazard.kernel.log_likelihood",
    ],
    [
        "models.digraph.kernel.log_likelihood",
        "models.final_size.kernel.log_likelihood",
        "inference.sampling.hamiltonian.advance",
        "inference.sampling.metropolis.advance",
    ],
]


def load(paths: list[str]) -> None:
    for path in paths:
        module, _, name = f"hhtrans.{path}".rpartition(".")
        function = getattr(importlib.import_module(module), name)
        for each in (function.call, function.gradient) if hasattr(function, "call") else [function]:
            each.load()


def exercise(names: list[str]) -> None:
    """Compile what is left of some models, by using them."""
    import hhtrans as ht

    warnings.simplefilter("ignore", ht.StudyWarning)
    timed = "Hazard" in names
    study = ht.datasets.outbreak(people=100, seed=1) if timed else ht.datasets.klick_2011()
    if timed:  # first what the other process does not need, so that it compiles the search
        unknown = ht.read_study(study.people.drop(columns="onset").head(2))
        values = {"community": 0.01, "household": 0.1, "shape": 2, "scale": 3}
        ht.Hazard(unknown).infection_by_day(values)
        ht.datasets.hive_2010()
        ht.Hazard(study).goodness_of_fit(values, simulations=1)
        contacts = ht.DailyContact(ht.datasets.outbreak(seed=1))
        contacts.bootstrap(contacts.maximize(), 2, 1)
        ht.cox(study, "vaccinated")
    for name in names:
        model = getattr(ht, name)(study)
        for method in model.internal.samplers():
            model.simulate(model.sample(1, 10, 1, method=method).estimates, 1)


if __name__ == "__main__":
    os.environ.update(HHTRANS_QUIET="1", TQDM_DISABLE="1")
    print("Compiling the models for this machine", flush=True)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(load, COMPILED))
        list(pool.map(exercise, [["FinalSize", "Digraph"], ["Hazard", "DailyContact"]]))
