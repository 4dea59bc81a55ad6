"""Every table of docs/measurements/change-detection.md: `python -m benchmarks.papers.yakir`."""

import math
import time

import numpy as np
from scipy.signal import lfilter

import detectors
from tests.support import yakir_theory as theory
from tests.support.figures import Figure, mean_of, print_tables, within
from tests.support.telemetry import AWKWARD, ORDINARY, delays, first_flag, long_run_gap, time_to_false_alarm

_SR = "shiryaev-roberts"
_SKEWED = {
    "log-normal": lambda random, n: random.lognormal(size=n),
    "exponential": lambda random, n: random.exponential(size=n),
    "AR(1) 0.7, log-normal shocks": lambda random, n: lfilter([1], [1, -0.7], random.lognormal(size=n)),
}
_VARIANTS = {
    "default": {},
    "up 1σ": {"direction": "up", "size": 1},
    "variance × 2": {"watch": "variance", "direction": "up", "size": 2},
}


def frozen_baseline():
    """What the ranks are for: the same procedures on readings standardised by the warm-up."""
    random = np.random.default_rng(10)
    for name, make in ORDINARY.items():
        for variant, params in _VARIANTS.items():
            waits = []
            for _ in range(300):
                warmup, values = np.split(make(random, 16_000), [1000])
                known = {"family": "gaussian", "baseline": 0, "sigma": 1, "false_alarm_every": 1000}
                values = (values - warmup.mean()) / warmup.std()
                waits.append(min(first_flag(detectors.create(_SR, **known, **params), values), len(values)))
            yield mean_of(f"{name}, {variant}", np.array(waits) / 1000)


def promise():
    for name, make in ORDINARY.items():
        for kind, every, runs in [(_SR, 1000, 1500), (_SR, 10_000, 600), ("cusum", 1000, 1000)]:
            figure = time_to_false_alarm(
                f"{name}, {kind}, {every}", kind, make, runs, false_alarm_every=every
            )
            yield within(figure, 0.75, 1.25)
        yield within(
            long_run_gap(f"{name}, long run, 1000", _SR, make, 1500, false_alarm_every=1000), 0.75, 1.25
        )
    yield long_run_gap(
        "Gaussian, long run, 100000", _SR, ORDINARY["Gaussian"], 150, 10, false_alarm_every=10**5
    )


def skewed_noise():
    for name, make in _SKEWED.items():
        yield long_run_gap(name, _SR, make, 300, false_alarm_every=2000)


def warmups():
    for name, make in list(ORDINARY.items())[:4]:
        for warmup in (200, 500, 1000, 5000):
            for variant, params in _VARIANTS.items():
                settings = {"false_alarm_every": 1000, "warmup": warmup, **params}
                yield time_to_false_alarm(f"{name}, warm-up {warmup}, {variant}", _SR, make, 300, **settings)


def awkward_data():
    for name, make in AWKWARD.items():
        for variant, params in _VARIANTS.items():
            yield time_to_false_alarm(f"{name}, {variant}", _SR, make, 300, false_alarm_every=1000, **params)


def detection():
    spread = 1 / math.sqrt(1 - 0.9**2)
    for name, shift, factor, watch in [
        ("Gaussian", 1, 1, "mean"),
        ("Gaussian", 0, math.sqrt(2), "variance"),
        *(("AR(1) 0.9", size * spread, 1, "mean") for size in (1, 2, 3)),
    ]:
        for kind in (_SR, "cusum"):

            def fault(_, values, shift=shift, factor=factor):
                return shift + factor * values

            waits = delays(kind, ORDINARY[name], fault, 500, false_alarm_every=2000, watch=watch)
            case = f"{name}, + {shift:.2g}, × {factor:.2g}, {kind}"
            yield Figure(f"{case}: median delay", np.median(waits))
            yield mean_of(f"{case}: caught within 60", waits <= 60)


def speed():
    values = np.random.default_rng(11).standard_normal(1_000_000)
    for kind in (_SR, "cusum"):
        detector = detectors.create(kind)
        detector.update(values[:3000])
        start = time.process_time()
        detector.update(values)
        rate = round(len(values) / (time.process_time() - start), -4)
        yield Figure(f"{kind}: readings per CPU-second", rate)


def main():
    print_tables(
        {
            "Exact run lengths": theory.exact_run_lengths(),
            "Exact delays at a run length of 1,000": theory.exact_delays(),
            "The families at A = 1,000": theory.families(3000),
            "Arithmetic Bernoulli": theory.lattices(3000),
            "The law of the run length": theory.run_length_law(10_000),
            "The mixture's delay": theory.mixture_delays(20_000),
            "Run length over the promise, with a frozen baseline": frozen_baseline(),
            "Run length over the promise": promise(),
            "Run length over the promise, on skewed noise at 2,000": skewed_noise(),
            "Run length over the promise, by warm-up": warmups(),
            "Run length over the promise, on awkward data": awkward_data(),
            "Detection at one false alarm in 2,000": detection(),
            "Speed": speed(),
        }
    )


if __name__ == "__main__":
    main()
