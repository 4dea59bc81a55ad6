"""Every table of docs/measurements/mixtures.md: `python -m benchmarks.papers.michalek`."""

from tests.support import michalek_theory as theory
from tests.support.figures import print_tables, within
from tests.support.telemetry import AWKWARD, ORDINARY, long_run_gap

_OFF_MODEL = {
    "two modes 4σ apart": lambda random, n: 4 * random.integers(0, 2, n) + random.normal(size=n),
    "AR(1) 0.9": ORDINARY["AR(1) 0.9"],
    "t(4)": ORDINARY["t(4)"],
    "Gaussian, rounded": AWKWARD["Gaussian, rounded"],
}


def _gaps(kind, data, everys, series=10, **params):
    for name, make in data.items():
        for every in everys:
            alarms = min(500, 3_000_000 // every) if every < 10**5 else 100
            yield long_run_gap(
                f"{name}, {every}", kind, make, alarms, series, false_alarm_every=every, **params
            )


def mixture_promise():
    gaussian = {"Gaussian": ORDINARY["Gaussian"]}
    figures = [*_gaps("mixture", ORDINARY, (100, 1000, 10_000)), *_gaps("mixture", gaussian, (100_000,))]
    for window in (20, 100):
        figures += _gaps(
            "mixture", {f"window {window}": ORDINARY["Gaussian"]}, (100, 1000, 10_000), window=window
        )
    yield from (within(figure, 0.5, 2) for figure in figures)
    yield from _gaps("mixture", AWKWARD, (1000,))


def regimes_promise():
    for figure in _gaps("regimes", theory.MACHINES, (100, 1000, 10_000, 100_000), series=50):
        yield within(figure, 0.5, 2)
    yield from _gaps("regimes", _OFF_MODEL, (1000, 10_000), series=50)


def faults():
    yield from theory.against_pewma("mixture", ORDINARY["Gaussian"], theory.loose_contact, 500, 100_000)
    machine = theory.MACHINES["three modes, 137 readings in each"]
    yield from theory.against_pewma("regimes", machine, theory.stuck_between_modes, 500, 100_000)


def main():
    print_tables(
        {
            "Error rates for N(0, 1) against N(1, 1)": theory.error_rates(10_000),
            "Error bounds": theory.bounds(200_000),
            "Share of readings assigned correctly": theory.assignment(100),
            "`mixture`: run length over the promise": mixture_promise(),
            "`regimes`: run length over the promise": regimes_promise(),
            "Faults of 100 readings, at one false alarm in 100,000": faults(),
        }
    )


if __name__ == "__main__":
    main()
