"""The ultrasound experiment, on a simulated twin: the paper's own recording is not public."""

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import hilbert

from io_formats import Recording
from phantoms import load_phantom, simulate
from usfri.detection.channel_echoes import Echoes
from usfri.evaluation.paper.drawing import GREY, ORANGE, panels
from usfri.evaluation.paper.findings import Claim, Findings, Run
from usfri.pipeline.keeping import compress
from usfri.pipeline.locating import echoes

SAMPLES = (17, 33)
FRONT_ENDS: tuple[str, ...] = ("paper", "envelope")
# The paper does not state its recording's SNR, so the twin is run both clean and noisy.
CLEAN_DB, NOISY_DB = 40, 20
# The most that still rounds to the paper's "around 0.1 mm".
AROUND_A_TENTH_MM = 0.15


def ultrasound_twin(run: Run) -> Findings:
    phantom, trials = load_phantom("paper-pins"), run.trials(60)
    depths = phantom.wires[:, 1]
    figure, axes = panels(2, 2)
    panel_of = dict(zip([(snr, samples) for snr in (CLEAN_DB, NOISY_DB) for samples in SAMPLES], axes, strict=True))
    medians = {}
    for snr in (CLEAN_DB, NOISY_DB):
        recordings = [simulate(phantom, seed=int(seed), snr=snr) for seed in run.random.integers(2**31, size=trials)]
        for samples in SAMPLES:
            for front_end in FRONT_ENDS:
                found = [
                    echoes(compress(recording, samples=samples, front_end=front_end), count=len(depths))
                    for recording in recordings
                ]
                errors = [np.nanmin(np.abs(each.depths[0, 0] - depths[:, None]), axis=1) for each in found]
                medians[front_end, samples, snr] = float(np.median(errors) * 1e3)
                if front_end == "paper":
                    _draw(panel_of[snr, samples], recordings[0], found[0], f"{snr} dB, N = {samples}")

    statements = {
        "paper": "From {} samples the pins are located to around 0.1 mm, at {} dB.",
        "envelope": "Not in the paper: usfri's envelope front end reaches that from {} samples, at {} dB.",
    }
    claims = [
        Claim(
            f"{front_end}-{samples}-at-{snr}-db",
            statements[front_end].format(samples, snr),
            "Median depth error (mm)",
            median,
            at_most=AROUND_A_TENTH_MM,
            from_paper=front_end == "paper",
        )
        for (front_end, samples, snr), median in medians.items()
    ]
    recorded = recordings[0].acquisition.sample_count
    claims.append(
        Claim(
            "reduction",
            "The rate falls by two orders of magnitude.",
            f"Recorded samples over the {SAMPLES[-1]} kept",
            recorded / SAMPLES[-1],
            at_least=100,
        )
    )
    method = (
        "The paper's settings, simulated since its recording is not public: four pins, 1.7021 MHz, σ = 0.3 µs, "
        f"{recorded} samples at 20 MHz, {trials} draws of noise. The SNR is the strongest echo's peak over the noise's "
        "RMS. The pictures show the paper's method, with its 10% threshold at N = 17 and none at N = 33."
    )
    return Findings("Ultrasound, on a simulated twin", method, claims, figure)


def _draw(panel: Axes, recording: Recording, found: Echoes, title: str) -> None:
    trace = recording.frame(0)[0, 0]
    times = np.arange(len(trace)) / recording.acquisition.sampling_frequency
    depths = times * found.acquisition.sound_speed / 2 * 1e3
    envelope = np.abs(hilbert(trace))
    panel.plot(depths, envelope / envelope.max(), color=GREY, linewidth=0.6, label="full-rate envelope")
    panel.plot(depths, found.envelope(0, 0, times) / envelope.max(), color=ORANGE, linewidth=0.9, label="recovered")
    panel.set(title=title, xlabel="depth (mm)", ylabel="amplitude")
    panel.legend(frameon=False, fontsize="small", loc="upper right")
