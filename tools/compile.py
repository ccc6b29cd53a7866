"""Fill numba's cache on two cores. Left to the chapters, the kernels would compile one by one."""

import warnings
from concurrent.futures import ProcessPoolExecutor


def exercise(names: list[str]) -> None:
    import hhtrans as ht

    warnings.simplefilter("ignore", ht.StudyWarning)
    study = (
        ht.datasets.outbreak(people=100, seed=1) if "Hazard" in names else ht.datasets.klick_2011()
    )
    for name in names:
        model = getattr(ht, name)(study)
        for method in model.internal.samplers():
            model.simulate(model.sample(1, 10, 1, method=method, progress=False).estimates, 1)
    if "Hazard" in names:
        ht.cox(study, "vaccinated")
        ht.DailyContact(study).maximize().effectiveness()


def exercise_incomplete() -> None:
    import hhtrans as ht

    warnings.simplefilter("ignore", ht.StudyWarning)
    people = ht.datasets.cohort(1, days=20).people.assign(infected=[1, 1, 0, None])
    model = ht.Hazard(ht.read_study(people))
    model.infection_by_day(model.sample(1, 10, 1, progress=False).estimates)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        jobs = [
            pool.submit(exercise_incomplete),
            pool.submit(exercise, ["FinalSize", "Digraph"]),
            pool.submit(exercise, ["Hazard", "DailyContact"]),
        ]
        for job in jobs:
            job.result()
