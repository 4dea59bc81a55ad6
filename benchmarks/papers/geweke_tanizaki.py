"""Tables 1 to 7 of Geweke and Tanizaki (2001), ours beside the published, as Markdown.

    python -m benchmarks.papers.geweke_tanizaki [--data-sets 1000 --sweeps 10000 --burn-in 5000]

The options shown are the paper's size. `--only speed` times the sampler; `--only detector` measures the
`state-space` detector's false-alarm rate.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

import detectors
from detectors import statespace

CASES = [("A", 0.5), ("A", 0.9), ("B", 0.5), ("B", 0.9), ("C", 0.5), ("C", 0.9), ("D", 0.5)]
PROPOSALS = [("I", 1), *((name, c) for name in ("II", "III") for c in (1, 2, 4, 16)), ("IV", 1)]
GROWTH = (0.5, 25.0, 8.0)

# Tables 1 to 4, a line for each of PROPOSALS and a cell for each of CASES: the state's RMS error, the mean
# estimate of δ, and its RMS error (A, B) or standard deviation (C, D).
ESTIMATES = """
.683 .446 .148|.530 .699 .248|.916 .423 .155|.937 .865 .081|.726 .784 .059|.690 .978 .008|.524 .365 .130
.684 .453 .148|.573 .854 .097|.917 .420 .156|.941 .865 .081|.726 .785 .059|.690 .978 .008|.524 .365 .130
.683 .454 .147|.555 .743 .217|.916 .421 .156|.939 .865 .081|.726 .785 .059|.690 .978 .008|.524 .365 .130
.683 .451 .146|.540 .723 .230|.916 .421 .155|.939 .864 .082|.726 .784 .059|.691 .978 .008|.524 .365 .130
.683 .446 .146|.530 .714 .231|.917 .419 .157|.941 .864 .080|.727 .784 .059|.691 .978 .008|.524 .364 .130
.683 .446 .147|.532 .707 .239|.917 .420 .157|.938 .864 .081|.727 .784 .059|.691 .978 .008|.524 .364 .130
.683 .447 .147|.531 .707 .239|.916 .419 .157|.938 .865 .081|.726 .784 .059|.691 .978 .008|.524 .364 .130
.683 .447 .146|.531 .703 .242|.917 .419 .157|.939 .864 .082|.726 .784 .059|.691 .978 .008|.524 .364 .130
.683 .446 .146|.530 .701 .243|.917 .420 .156|.941 .864 .081|.727 .784 .059|.691 .978 .008|.524 .363 .130
.682 .450 .144|.530 .705 .239|.916 .423 .155|1.020 .856 .084|.726 .785 .059|.691 .978 .008|.524 .366 .131
"""
# Table 5: the mean and RMS error of each of E's parameters.
GROWTH_ESTIMATES = {
    ("I", 1): [".478 .070", "26.864 3.632", "1.350 7.067"],
    ("II", 1): [".498 .112", "27.800 16.353", "2.794 5.521"],
    ("II", 16): [".493 .080", "28.213 11.087", "1.732 6.578"],
    ("III", 1): [".480 .078", "25.473 6.069", "2.169 6.121"],
    ("III", 4): [".493 .062", "26.460 3.459", "1.691 6.604"],
    ("IV", 1): [".421 .137", "25.808 8.228", "2.447 5.990"],
}
# Table 6: CASES, then D with δ = 0.9 given to the Kalman smoother, then E.
ACCEPTANCE = {
    ("I", 1): ".619 .674 .690 .586 .532 .479 .629 .629 .217",
    ("II", 1): ".823 .673 .607 .276 .734 .698 .849 .784 .357",
    ("II", 16): ".315 .440 .214 .095 .257 .219 .283 .254 .189",
    ("III", 1): ".698 .772 .597 .348 .653 .604 .678 .648 .564",
    ("III", 4): ".498 .611 .383 .189 .439 .388 .468 .434 .397",
    ("IV", 1): ".924 .859 .927 .945 1.000 1.000 1.000 1.000 .811",
}
# Table 7: the state's RMS error for CASES and D 0.9, by the number of particles; 0 is the Kalman smoother.
SMOOTHERS = {
    0: ".706 .644 1.161 2.266 .751 .692 .523 .529",
    50: ".718 .586 .941 1.003 .805 .801 .547 .550",
    100: ".720 .554 .926 .968 .779 .750 .535 .545",
}
ALL_CASES = [*CASES, ("D", 0.9)]


class Cell(NamedTuple):
    errors: np.ndarray
    """[data set, t]"""
    estimates: np.ndarray
    """[data set, parameter]"""
    acceptance: float


def state_rms(errors):
    return float(np.sqrt(np.mean(np.square(errors), axis=0)).mean())


def run_cell(case, data_sets, *, alter=lambda model, values: {}, **options):
    """One chain on each data set, from the Kalman smoother. `alter` may override arguments of `sample`."""
    errors, estimates, acceptance = [], [], []
    for seed in range(data_sets):
        model, states, values = statespace.experiment(*case, seed=seed)
        arguments = {"model": model, "start": "kalman", **options, **alter(model, values)}
        with warnings.catch_warnings(action="ignore", category=statespace.ConvergenceWarning):
            posterior = statespace.sample(values=values, chains=1, paths=4, seed=seed, **arguments)
        errors.append((posterior.mean - states)[1:])
        estimates.append([estimate.mean for estimate in posterior.parameters.values()])
        acceptance.append(posterior.acceptance)
    return Cell(np.array(errors), np.array(estimates), float(np.mean(acceptance)))


def smoother_errors(case, data_sets, particles):
    errors = []
    for seed in range(data_sets):
        model, states, values = statespace.experiment(*case, seed=seed)
        if particles:
            mean = statespace.particle_smoother(model, values, particles=particles, seed=seed).mean(axis=1)
        else:
            mean = statespace.kalman_smoother(model, values).mean
        errors.append((mean - states)[1:])
    return np.array(errors)


def from_a_poor_guess(model, values):
    return {"model": model.at(delta1=0.3, delta2=15, delta3=4), "start": "particles"}


def figures(*numbers):
    return " ".join(f"{number:.3f}".removeprefix("0") for number in numbers)


def label(proposal):
    return "{} c={}".format(*proposal) if proposal[0] in ("II", "III") else proposal[0]


def heading(case):
    return "E" if case[0] == "E" else "{} {}".format(*case)


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def shown(work, description):
    console = Console(stderr=True)
    return track(work, description, console=console, transient=True, disable=not console.is_terminal)


def sampler_tables(data_sets, **size):
    growth = ("E", *GROWTH)
    work = [(proposal, case) for proposal in PROPOSALS for case in CASES]
    work += [(proposal, case) for proposal in ACCEPTANCE for case in (("D", 0.9), growth)]
    cells = {
        (proposal, case): run_cell(case, data_sets, proposal=proposal[0], spread=proposal[1], **size)
        for proposal, case in shown(work, "Tables 1 to 6")
    }

    def estimates(proposal, case):
        errors, deltas, _ = cells[proposal, case]
        centre = case[1] if case[0] in "AB" else deltas.mean()
        return figures(state_rms(errors), deltas.mean(), state_rms(deltas - centre))

    published = [dict(zip(CASES, line.split("|"), strict=True)) for line in ESTIMATES.strip().splitlines()]
    for number, letter in enumerate("ABCD", 1):
        cases = [case for case in CASES if case[0] == letter]
        header = ["Proposal", *(text for case in cases for text in (f"{heading(case)}: ours", "published"))]
        rows = [
            [label(proposal), *(text for case in cases for text in (estimates(proposal, case), paper[case]))]
            for proposal, paper in zip(PROPOSALS, published, strict=True)
        ]
        spread = "RMS error" if letter in "AB" else "deviation"
        yield table(f"Table {number}: state RMS error, mean δ, {spread} of δ", header, rows)

    def growth_row(name, cell, paper):
        ours = [
            figures(d.mean(), state_rms(d - true)) for d, true in zip(cell.estimates.T, GROWTH, strict=True)
        ]
        both = [text for pair in zip(ours, paper, strict=True) for text in pair]
        return [name, f"{state_rms(cell.errors):.1f}", *both]

    rows = [growth_row(label(key), cells[key, growth], paper) for key, paper in GROWTH_ESTIMATES.items()]
    good_start = run_cell(growth, data_sets, alter=from_a_poor_guess, **size)
    rows.append(growth_row("I, default start", good_start, [""] * 3))
    header = ["Proposal", "State RMS", "δ₁ = 0.5", "published", "δ₂ = 25", "published", "δ₃ = 8", "published"]
    yield table("Table 5: model E, mean and RMS error of each parameter", header, rows)

    cases = [*ALL_CASES, growth]
    rows = [
        [label(key), *beside([cells[key, case].acceptance for case in cases], paper)]
        for key, paper in ACCEPTANCE.items()
    ]
    yield table("Table 6: acceptance rate, ours (published)", ["Proposal", *map(heading, cases)], rows)


def beside(ours, published):
    return [f"{figures(number)} ({theirs})" for number, theirs in zip(ours, published.split(), strict=True)]


def smoother_table(data_sets):
    rows = [
        [
            f"{particles} particles" if particles else "Extended Kalman",
            *beside([state_rms(smoother_errors(case, data_sets, particles)) for case in ALL_CASES], paper),
        ]
        for particles, paper in shown(SMOOTHERS.items(), "Table 7")
    ]
    return table("Table 7: state RMS error, ours (published)", ["Smoother", *map(heading, ALL_CASES)], rows)


def speed_table():
    cases = [("A", 0.9), ("B", 0.9), ("C", 0.9), ("D", 0.5), ("E", *GROWTH)]

    def seconds(case, proposal):
        started = time.process_time()
        run_cell(case, 1, proposal=proposal, sweeps=10_000)
        return time.process_time() - started

    rows = [
        [proposal, *(f"{np.median([seconds(case, proposal) for _ in range(5)]):.3f}" for case in cases)]
        for proposal in ("I", "II", "III", "IV")
    ]
    title = "CPU-seconds for 10,000 sweeps on 100 points, diagnostics included (median of 5)"
    return table(title, ["Proposal", *map(heading, cases)], rows)


def own_model(drift, dof, length, seed):
    """Readings of the `state-space` detector's model, with unit noise. No `dof` means normal noise."""
    random = np.random.default_rng(seed)
    noise = random.standard_t(dof, length) if dof else random.standard_normal(length)
    return drift * random.standard_normal(length).cumsum() + noise


def spikes_caught(length=40_000):
    """The share of spikes on a wandering level that `state-space` flags, and that `pewma` does by `alpha`."""
    healthy = own_model(1.0, None, length, 0)
    faulty, spikes = healthy.copy(), np.arange(2000, length, 1000)
    faulty[spikes] += 8
    false, found = (
        detectors.detect("state-space", v, false_alarm_every=2000).anomaly for v in (healthy, faulty)
    )
    pewma = {}
    for alpha in (0.99, 0.9, 0.8, 0.7, 0.5):
        # PEWMA's score orders readings as `sigmas` does, so this threshold gives it as many false alarms.
        quiet, scores = (detectors.detect("pewma", v, alpha=alpha).score for v in (healthy, faulty))
        pewma[alpha] = (scores[spikes] > np.sort(quiet)[-false.sum() - 1]).mean()
    return found[spikes].mean(), pewma


def spike_table():
    ours, pewma = spikes_caught(400_000)
    header = ["state-space", *(f"pewma, alpha {alpha}" for alpha in pewma)]
    row = [f"{share:.0%}" for share in (ours, *pewma.values())]
    return table("Spikes caught at the same false-alarm rate", header, [row])


def detector_table(series=40, length=100_000, warmup=200):
    promises, rows = (1000, 10_000, 100_000), []
    models = [(0.0, None), (0.3, None), (0.01, 3), (0.1, 4), (0.5, 8), (1.0, 4), (5.0, 4)]
    for drift, dof in shown(models, "False alarms"):
        cells = []
        for every in promises:
            # Short series for the short promises, so that each cell expects about 40 to 400 flags.
            count = min(length, 10 * every)
            flags = sum(
                detectors.detect(
                    "state-space", own_model(drift, dof, warmup + count, seed), false_alarm_every=every
                ).anomaly.sum()
                for seed in range(series)
            )
            cells.append(f"{flags * every / (series * count):.2f} ({flags})")
        rows.append([f"{drift:g}", f"t({dof})" if dof else "normal", *cells])
    header = ["Drift / noise", "Noise", *(f"{every:,}" for every in promises)]
    return table("False alarms as a multiple of the promise (and their number)", header, rows)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--sweeps", type=int, default=2500)
    parser.add_argument("--burn-in", type=int, default=500)
    parser.add_argument("--only", choices=["tables", "speed", "detector"])
    options = parser.parse_args(argv or [])
    started, parts = time.process_time(), []
    if options.only in (None, "speed"):
        parts.append(speed_table())
    if options.only in (None, "tables"):
        size = f"{options.data_sets} data sets, {options.sweeps} sweeps, {options.burn_in} discarded"
        parts.append(f"## Geweke and Tanizaki (2001): {size}\n")
        parts += sampler_tables(options.data_sets, sweeps=options.sweeps, burn_in=options.burn_in)
        parts.append(smoother_table(options.data_sets))
    if options.only in (None, "detector"):
        parts += detector_table(), spike_table()
    text = "\n".join([*parts, f"{time.process_time() - started:.0f} CPU-seconds in all.\n"])
    print(text, end="")
    saved = Path("build", "papers", f"geweke-tanizaki{'-' + options.only if options.only else ''}.md")
    saved.parent.mkdir(parents=True, exist_ok=True)
    saved.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
