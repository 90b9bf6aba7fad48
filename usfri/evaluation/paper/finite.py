"""Finite streams through g_r, and infinite ones burst by burst."""

from collections.abc import Callable
from functools import partial

import numpy as np

from usfri.evaluation.paper.drawing import BLUE, ORANGE, draw_pulses, panels
from usfri.evaluation.paper.findings import EXACT, Claim, Findings, Run
from usfri.evaluation.paper.trials import (
    random_amplitudes,
    random_delays,
    relative_difference,
    spread_delays,
    worst_delay_error,
)
from usfri.fri import (
    GaussianPulse,
    IdealLowPass,
    PulseStream,
    SumOfSincs,
    burst_spacing,
    recover_bursts,
    recover_stream,
    sample_finite,
    sample_periodic,
)
from usfri.fri.arrays import FloatArray

COUNTS = (5, 20, 100)
# The paper shows single draws, and calls them perfect. A draw is so here if it is this near, in periods.
PERFECT = 1e-6
PULSES_A_BURST = 5


def finite_streams(run: Run) -> Findings:
    figure, axes = panels(1, 3)
    claims, data = [], {}
    for count, panel in zip(COUNTS, axes, strict=True):
        trials = run.trials(20 if count == 100 else 200)
        placements: dict[str, Callable[[], FloatArray]] = {
            "spread": partial(spread_delays, run.random, count),
            "apart": partial(random_delays, run.random, count, gap=0.5 / count),
            "random": partial(random_delays, run.random, count),
        }
        streams = {
            name: [PulseStream(place(), random_amplitudes(run.random, count)) for _ in range(trials)]
            for name, place in placements.items()
        }
        errors = {name: [_error(stream, 2 * count + 1) for stream in drawn] for name, drawn in streams.items()}
        errors["critical"] = [_error(stream, 2 * count) for stream in streams["spread"]]
        data[f"L = {count}"] = errors
        claims += _claims(count, errors)
        draw_pulses(panel, streams["spread"][0], _recovered(streams["spread"][0], 2 * count + 1), f"L = {count}")
    method = (
        "Diracs of amplitude 0.5 to 1 through g_3p with equal weights, 2L + 1 samples, no noise, the annihilating "
        "filter. Spread delays lie one in the middle half of each of L equal slots, at least τ/2L apart. Random ones "
        "bunch: wherever a stretch holds more unknowns than samples, it magnifies the rounding of double precision."
    )
    return Findings("Finite streams", method, _sample_claims(run) + claims, figure, {"delay_error": data})


def _recovered(stream: PulseStream, size: int) -> PulseStream:
    kernel = SumOfSincs.dirichlet(size)
    return recover_stream(sample_finite(stream, kernel), kernel, len(stream.delays), "annihilating")


def _error(stream: PulseStream, size: int) -> float:
    return worst_delay_error(_recovered(stream, size), stream)


def _claims(count: int, errors: dict[str, list[float]]) -> list[Claim]:
    trials = len(errors["spread"])
    exact = {"spread": "for spread delays", "critical": "for spread delays, from only 2L samples"}
    perfect = {"apart": "for random delays at least τ/2L apart", "random": "for uniformly random delays"}
    return [
        Claim(
            f"{name}-{count}",
            f"L = {count} is recovered exactly {case}.",
            f"Largest delay error in {trials} draws (τ)",
            max(errors[name]),
            at_most=EXACT,
        )
        for name, case in exact.items()
    ] + [
        Claim(
            f"{name}-{count}",
            f"L = {count} is stable {case}.",
            f"Share of {trials} draws with every delay within {PERFECT:g} τ",
            float(np.mean(np.array(errors[name]) <= PERFECT)),
            at_least=0.9,
        )
        for name, case in perfect.items()
    ]


def _sample_claims(run: Run) -> list[Claim]:
    kernel = SumOfSincs.dirichlet(11)
    delays, amplitudes = spread_delays(run.random, 5), random_amplitudes(run.random, 5)
    claims = []
    for sigma in (0.007, 0.18):
        stream = PulseStream(delays, amplitudes, GaussianPulse(sigma))
        repeats = kernel.repeats_for(stream.pulse.support)
        claims.append(
            Claim(
                f"same-samples-r{repeats}",
                f"Through g_r, a finite stream gives the periodic stream's samples (r = {repeats}).",
                f"Largest relative difference, for Gaussians of σ = {sigma} τ",
                relative_difference(sample_finite(stream, kernel), sample_periodic(stream, kernel)),
                at_most=EXACT,
            )
        )
    low_pass = IdealLowPass(11)
    missed = np.abs(low_pass.recover(low_pass.sample(delays, amplitudes), 5)[0] - delays).max()
    statement = "The ideal low-pass does not extend to finite streams."
    return [*claims, Claim("low-pass-fails", statement, "Its largest delay error, L = 5 (τ)", missed, at_least=PERFECT)]


def bursts(run: Run) -> Findings:
    kernel, count = SumOfSincs.dirichlet(2 * PULSES_A_BURST + 1), run.trials(100)
    starts = np.cumsum(burst_spacing(kernel) + run.random.uniform(1e-3, 0.5, count))
    starts -= starts[0]
    truth = _bursty_stream(run, starts)
    # Every burst's samples are taken from the whole stream, so that any leak from its neighbours is in them.
    samples = [sample_finite(truth, kernel, start=start) for start in starts]
    parts = list(recover_bursts(zip(starts, samples, strict=True), kernel, PULSES_A_BURST, "annihilating"))
    found = PulseStream(np.concatenate([p.delays for p in parts]), np.concatenate([p.amplitudes for p in parts]))

    crowded = _bursty_stream(run, np.array([0, 2.0]))
    first = PulseStream(crowded.delays[:PULSES_A_BURST], crowded.amplitudes[:PULSES_A_BURST])
    leak = relative_difference(sample_finite(crowded, kernel), sample_finite(first, kernel))

    figure, (pulse_panel, sample_panel) = panels(1, 2)
    draw_pulses(pulse_panel, truth, found, "The first bursts")
    end = starts[:3][-1] + 1.25
    shown = np.linspace(-0.25, end, 1500)
    sample_panel.plot(shown, sample_finite(truth, kernel, times=shown), color=BLUE, linewidth=0.6)
    sample_panel.plot(starts[:, None] + np.arange(11) / 11, np.array(samples), ".", color=ORANGE)
    sample_panel.set(title="The output of g_3p, and the samples kept", xlabel="time (τ)", xlim=(-0.25, end))
    pulse_panel.set_xlim(-0.25, end)
    claims = [
        Claim(
            "exact",
            "Bursts with more than 1.5 τ of quiet between them are recovered one at a time (Theorem 4).",
            "Largest delay error (τ)",
            worst_delay_error(found, truth),
            at_most=EXACT,
        ),
        Claim(
            "quiet-needed",
            "The quiet phase is needed.",
            "Relative change in a burst's samples when the next follows after only τ",
            leak,
            at_least=0.01,
        ),
    ]
    method = (
        f"{count} bursts of {PULSES_A_BURST} Diracs, each τ long, with 1.5 τ to 2 τ of quiet between; 11 samples each."
    )
    return Findings("An infinite stream of bursts", method, claims, figure)


def _bursty_stream(run: Run, starts: FloatArray) -> PulseStream:
    delays = np.concatenate([start + spread_delays(run.random, PULSES_A_BURST) for start in starts])
    return PulseStream(delays, random_amplitudes(run.random, len(delays)))
