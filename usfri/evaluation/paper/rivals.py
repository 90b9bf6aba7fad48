"""The Sum-of-Sincs kernel beside the Gaussian, B-spline and E-spline kernels, in noise."""

import numpy as np

from usfri.evaluation.paper.drawing import DELAY_ERROR, draw_curves, panels
from usfri.evaluation.paper.findings import Claim, Findings, Run
from usfri.evaluation.paper.trials import errors_in_noise, noise_deviation, noisy_copies, squared_error
from usfri.fri import BSpline, ESpline, GaussianKernel, PulseStream
from usfri.fri.rivals import Rival

SNRS_DB = (0, 10, 20, 30, 40, 50)
JUDGED_AT_DB = 30
# The Gaussian kernel's width for each L, as the paper gives it; and further widths to try, in sampling steps.
PAPER_SIGMAS = {2: 0.25, 3: 0.28, 5: 0.32, 20: 0.9}
SIGMAS_IN_STEPS = (0.6, 0.8, 1.1)
# RMS delay errors, in distances between the pulses. At half of one, a pulse cannot be told from its neighbour.
STABLE, BREAKDOWN = 0.1, 0.5
OURS, GAUSSIAN, B_SPLINE, E_SPLINE = "Sum of Sincs", "Gaussian", "B-spline", "E-spline"


def rival_kernels(run: Run) -> Findings:
    trials = {count: run.trials(100 if count == 20 else 1000) for count in PAPER_SIGMAS}
    errors = {count: _errors(run, count, trials[count]) for count in PAPER_SIGMAS}
    figure, axes = panels(2, 2)
    for panel, (count, curves) in zip(axes, errors.items(), strict=True):
        draw_curves(panel, SNRS_DB, curves, DELAY_ERROR, f"L = {count}")
    method = (
        f"L equally spaced Diracs of amplitude 1, 2L + 1 samples per τ, the annihilating filter, {trials[2]} trials "
        f"({trials[20]} at L = 20). At each SNR a rival is given its best setting: the Gaussian the paper's width or "
        "a narrower one, the splines (of order 2L − 1) the 3σ threshold or none. The splines also keep the samples "
        f"beyond the window that they need. Verdicts are at {JUDGED_AT_DB} dB, and a method has broken down when its "
        f"RMS error is {BREAKDOWN:g} of the pulses' spacing."
    )
    data: dict[str, object] = {"snr_db": SNRS_DB, "delay_error": {f"L = {n}": curves for n, curves in errors.items()}}
    return Findings("Four kernels in noise", method, _claims(errors), figure, data)


def _errors(run: Run, count: int, trials: int) -> dict[str, list[float]]:
    stream, rate = PulseStream(np.arange(1, count + 1) / (count + 1), np.ones(count)), 2 * count + 1
    widths = [PAPER_SIGMAS[count], *(steps / rate for steps in SIGMAS_IN_STEPS)]
    settings: dict[str, list[tuple[Rival, bool]]] = {
        GAUSSIAN: [(GaussianKernel(rate, sigma), False) for sigma in widths],
        B_SPLINE: [(BSpline(rate, 2 * count - 1), threshold) for threshold in (False, True)],
        E_SPLINE: [(ESpline(rate, 2 * count - 1), threshold) for threshold in (False, True)],
    }

    def error(rival: Rival, threshold: bool, snr: float) -> float:
        clean = rival.sample(stream.delays, stream.amplitudes)
        deviation = float(noise_deviation(clean, snr)) if threshold else 0.0
        delays, _ = rival.recover(noisy_copies(run.random, clean, snr, trials), count, noise_deviation=deviation)
        return squared_error(delays, stream.delays)

    return {OURS: errors_in_noise(run.random, stream, rate, "annihilating", SNRS_DB, trials)[0]} | {
        name: [min(error(*setting, snr) for setting in tried) for snr in SNRS_DB] for name, tried in settings.items()
    }


def _claims(errors: dict[int, dict[str, list[float]]]) -> list[Claim]:
    def spacings(count: int, name: str) -> float:
        return np.sqrt(errors[count][name][SNRS_DB.index(JUDGED_AT_DB)] / count) * (count + 1)

    in_spacings, rivals = "RMS delay error, in spacings", (GAUSSIAN, B_SPLINE, E_SPLINE)
    return [
        Claim(
            "all-stable-2",
            "At L = 2 all four kernels are stable.",
            f"Largest {in_spacings}",
            max(spacings(2, name) for name in (OURS, *rivals)),
            at_most=STABLE,
        ),
        Claim(
            "e-beats-b-2",
            "At L = 2 the E-spline does better than the B-spline.",
            "B-spline's RMS error over the E-spline's",
            spacings(2, B_SPLINE) / spacings(2, E_SPLINE),
            at_least=1,
        ),
        Claim(
            "gaussian-leads-2",
            "At L = 2 the Gaussian does better than both splines.",
            "The better spline's RMS error over the Gaussian's",
            min(spacings(2, B_SPLINE), spacings(2, E_SPLINE)) / spacings(2, GAUSSIAN),
            at_least=1,
        ),
        *(
            Claim(
                f"lowest-{count}",
                f"At L = {count} the Sum of Sincs has the lowest error.",
                "The best rival's RMS error over its own",
                min(spacings(count, name) for name in rivals) / spacings(count, OURS),
                at_least=1,
            )
            for count in errors
        ),
        *(
            Claim(
                f"{name.lower()}-breaks-{count}",
                f"At L = {count} the {name} has broken down.",
                in_spacings,
                spacings(count, name),
                at_least=BREAKDOWN,
            )
            for count in (5, 20)
            for name in rivals
        ),
        Claim(
            "unchanged-20",
            "The Sum of Sincs does nearly as well at L = 20 as at L = 2.",
            f"Ratio of the {in_spacings}",
            spacings(20, OURS) / spacings(2, OURS),
            at_most=2,
        ),
        Claim(
            "e-spline-condition",
            "At L = 5 the E-spline's reproduction matrix has a condition number above 100.",
            "That number, with 10 exponents spaced evenly around the circle",
            np.linalg.cond(ESpline(10, 9).reproduction_matrix()),
            at_least=100,
        ),
    ]
