"""Periodic streams: five Gaussians, two Diracs in noise, and oversampling."""

from itertools import pairwise

import numpy as np

from usfri.evaluation.paper.drawing import BLUE, BOUND, DELAY_ERROR, ORANGE, draw_curves, draw_pulses, panels
from usfri.evaluation.paper.findings import EXACT, Claim, Findings, Run
from usfri.evaluation.paper.trials import (
    SNRS_DB,
    errors_in_noise,
    noise_deviation,
    random_amplitudes,
    random_delays,
    relative_difference,
    worst_delay_error,
)
from usfri.fri import (
    GaussianPulse,
    IdealLowPass,
    PulseStream,
    SumOfSincs,
    cramer_rao_bound,
    filter_and_sample,
    recover_stream,
    sample_periodic,
)

TWO_DIRACS = PulseStream(np.array([1 / 3, 2 / 3]), np.ones(2))
# The fine grid that stands for analog time has this many points for each sample; the paper used 100 to 1000.
FINE_POINTS_PER_SAMPLE = 200
# The sinc's sum over periods alternates, so cutting it off this far out leaves an error of about the inverse square.
LOW_PASS_PERIODS = 100_000
# From here up, no trial loses a pulse, and the error is the estimator's own.
CLEAR_SNR_DB = 15


def five_gaussians(run: Run) -> Findings:
    kernel, pulse = SumOfSincs.hamming(11), GaussianPulse(7e-3)
    truth = PulseStream(random_delays(run.random, 5, gap=0.05), random_amplitudes(run.random, 5), pulse)
    rate = 11 * FINE_POINTS_PER_SAMPLE
    times = np.arange(-rate, 2 * rate) / rate
    signal = pulse.waveform((times[:, None] - truth.delays + 0.5) % 1 - 0.5) @ truth.amplitudes
    samples = filter_and_sample(signal, rate, kernel, start_time=-1, repeats=0)
    found = recover_stream(samples, kernel, 5, "annihilating", pulse=pulse)

    figure, (signal_panel, sample_panel, pulse_panel) = panels(1, 3)
    signal_panel.plot(times, signal, color=BLUE, linewidth=0.8)
    signal_panel.set(title="Three periods of the signal", xlabel="time (τ)")
    shown = np.linspace(0, 1, 400)
    sample_panel.plot(shown, sample_periodic(truth, kernel, times=shown), color=BLUE)
    sample_panel.plot(np.arange(11) / 11, samples, "o", color=ORANGE)
    sample_panel.set(title="Filtered, and its 11 samples", xlabel="time (τ)")
    draw_pulses(pulse_panel, truth, found, "Delays and amplitudes")
    statement = "Five Gaussians come back from 11 samples, exact to numerical precision: "
    claims = [
        Claim("delays", statement + "delays.", "Largest error (τ)", worst_delay_error(found, truth), at_most=EXACT),
        Claim(
            "amplitudes",
            statement + "amplitudes.",
            "Largest relative error",
            relative_difference(found.amplitudes, truth.amplitudes),
            at_most=EXACT,
        ),
    ]
    method = (
        f"σ = 0.007 τ, random delays at least 0.05 τ apart, Hamming weights. They are filtered on a grid of {rate} "
        "points a period, and recovered with the annihilating filter."
    )
    return Findings("Five periodic Gaussians", method, claims, figure, {"delays": truth.delays.tolist()})


def two_diracs_in_noise(run: Run) -> Findings:
    trials, kernel = run.trials(1000), SumOfSincs.dirichlet(5)
    clean = sample_periodic(TWO_DIRACS, kernel)
    variances = np.array([noise_deviation(clean, snr) ** 2 / 5 for snr in SNRS_DB])[:, None]
    bound = cramer_rao_bound(TWO_DIRACS.delays, TWO_DIRACS.amplitudes, 5, variances, real_signal=True)
    delay_errors, amplitude_errors = errors_in_noise(run.random, TWO_DIRACS, 5, "annihilating", SNRS_DB, trials)
    delays = {"annihilating filter": delay_errors, BOUND: (bound.delays**2).sum(axis=1).tolist()}
    amplitudes = {"annihilating filter": amplitude_errors, BOUND: (bound.amplitudes**2).sum(axis=1).tolist()}
    figure, (delay_panel, amplitude_panel) = panels(1, 2)
    draw_curves(delay_panel, SNRS_DB, delays, DELAY_ERROR, "Delays")
    draw_curves(amplitude_panel, SNRS_DB, amplitudes, "mean squared amplitude error", "Amplitudes")

    repeated = (TWO_DIRACS.delays + np.arange(-LOW_PASS_PERIODS, LOW_PASS_PERIODS + 1)[:, None]).ravel()
    low_pass = IdealLowPass(5).sample(repeated, np.ones(len(repeated)))
    excess = np.sqrt(np.divide(delay_errors, delays[BOUND]))[SNRS_DB.index(CLEAR_SNR_DB) :].max()
    claims = [
        Claim(
            "same-as-low-pass",
            "The ideal low-pass and the Dirichlet kernel give the same samples.",
            f"Largest relative difference, with the sinc cut off {LOW_PASS_PERIODS} periods out",
            relative_difference(low_pass, clean),
            at_most=EXACT,
        ),
        Claim(
            "robust",
            "Noise robustness is high when the pulses are well separated.",
            f"RMS delay error over the Cramér–Rao bound, at worst from {CLEAR_SNR_DB} dB up",
            excess,
            at_most=2,
        ),
    ]
    method = f"Diracs at τ/3 and 2τ/3, 5 samples, equal weights, {trials} trials at each SNR."
    data: dict[str, object] = {"snr_db": SNRS_DB, "delay_error": delays, "amplitude_error": amplitudes}
    return Findings("Two Diracs in noise", method, claims, figure, data)


def oversampling(run: Run) -> Findings:
    trials = run.trials(1000)
    curves = {
        f"× {factor}, N = {size}": errors_in_noise(run.random, TWO_DIRACS, size, "cadzow", SNRS_DB, trials)[0]
        for factor, size in ((factor, 4 * factor + 1) for factor in (1, 2, 4, 8))
    }
    figure, (panel,) = panels(1, 1)
    draw_curves(panel, SNRS_DB, curves, DELAY_ERROR, "Oversampling by 1, 2, 4 and 8")
    clear = slice(SNRS_DB.index(CLEAR_SNR_DB), None)
    gain = min(np.divide(fewer, more)[clear].min() for fewer, more in pairwise(curves.values()))
    claim = Claim(
        "improves",
        "Oversampling improves the accuracy.",
        f"Least factor by which a doubling lowers the squared error, from {CLEAR_SNR_DB} dB up",
        gain,
        at_least=2,
    )
    method = f"The same two Diracs, with N = M samples, Cadzow's denoising and total least squares; {trials} trials."
    return Findings("Oversampling", method, [claim], figure, {"snr_db": SNRS_DB, "delay_error": curves})
