"""Beyond the paper: the four estimators beside the Cramer-Rao bound."""

import numpy as np

from usfri.evaluation.paper.drawing import draw_curves, panels
from usfri.evaluation.paper.findings import Claim, Findings, Run
from usfri.evaluation.paper.trials import noise_deviation, random_amplitudes, random_delays
from usfri.fri import METHODS, PulseStream, SumOfSincs, cramer_rao_bound, fourier_coefficients, recover, sample_periodic

COUNT, SIZE = 4, 33
SNRS_DB = (0, 5, 10, 15, 20)


def estimators(run: Run) -> Findings:
    trials, kernel = run.trials(1000), SumOfSincs.dirichlet(SIZE)
    delays = np.array([random_delays(run.random, COUNT, gap=2 / SIZE) for _ in range(trials)])
    amplitudes = np.array([random_amplitudes(run.random, COUNT) for _ in range(trials)])
    clean = np.array([sample_periodic(PulseStream(*pulses), kernel) for pulses in zip(delays, amplitudes, strict=True)])
    found: dict[str, list[float]] = {method: [] for method in reversed(METHODS)}
    excess: dict[str, list[float]] = {method: [] for method in reversed(METHODS)}
    for snr in SNRS_DB:
        deviation = noise_deviation(clean, snr)[:, None]
        coefficients = fourier_coefficients(clean + deviation * run.random.standard_normal(clean.shape), kernel)
        bound = cramer_rao_bound(delays, amplitudes, SIZE, deviation**2 / SIZE, real_signal=True).delays
        for method in METHODS:
            offsets = recover(coefficients, COUNT, method).delays[:, None, :] - delays[:, :, None]
            errors = np.abs(offsets - np.rint(offsets)).min(axis=2)
            hit = (errors < 0.5 / SIZE).all(axis=1)
            found[method].append(float(hit.mean()))
            excess[method].append(
                float(np.sqrt((errors[hit] ** 2).sum() / (bound[hit] ** 2).sum())) if hit.any() else np.nan
            )

    figure, (found_panel, error_panel) = panels(1, 2)
    draw_curves(found_panel, SNRS_DB, found, "share of trials", "All four within half a cell")
    draw_curves(error_panel, SNRS_DB, excess, "RMS error / bound", "Delay error in those trials")
    found_panel.set(yscale="linear", ylim=(0, 1.03))
    error_panel.set(yscale="linear")
    error_panel.set_ylim(bottom=0.9)
    claims = [
        *(
            Claim(
                f"found-{snr}-db",
                f"The refined estimator finds all four pulses at {snr} dB.",
                "Share of trials with all four within half a cell",
                found["refined"][SNRS_DB.index(snr)],
                at_least=share,
                from_paper=False,
            )
            for snr, share in ((10, 0.99), (5, 0.85))
        ),
        Claim(
            "near-bound",
            "At 10 dB it is near the Cramér–Rao bound.",
            "RMS delay error in those trials over the bound",
            excess["refined"][SNRS_DB.index(10)],
            at_most=1.1,
            from_paper=False,
        ),
    ]
    method_text = (
        f"Four Diracs of amplitude 0.5 to 1, at least two cells apart (a cell is τ/{SIZE}), {SIZE} samples, "
        f"{trials} trials. No estimator is told that the amplitudes are positive."
    )
    data: dict[str, object] = {"snr_db": SNRS_DB, "share_found": found, "error_over_bound": excess}
    return Findings("Beyond the paper: four estimators", method_text, claims, figure, data)
