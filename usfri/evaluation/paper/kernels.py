"""The Sum-of-Sincs kernels and their optimal weights."""

import numpy as np
from scipy.optimize import minimize

from usfri.evaluation.paper.drawing import BLUE, ORANGE, panels
from usfri.evaluation.paper.findings import EXACT, Claim, Findings, Run
from usfri.evaluation.paper.trials import relative_difference
from usfri.fri import GaussianPulse, SumOfSincs, optimal_weights
from usfri.fri.arrays import ComplexArray, FloatArray, IntArray

SIZE = 21
# Enough for the midpoint rule to be exact for a kernel times any harmonic that is tried.
POINTS = 1024
# What a general optimiser can be asked to reach, in |b_k|^2.
OPTIMISER_PRECISION = 1e-5


def kernel_shapes(run: Run) -> Findings:
    kernels = {"Dirichlet": SumOfSincs.dirichlet(SIZE), "Hamming": SumOfSincs.hamming(SIZE)}
    times, frequencies = np.linspace(-0.7, 0.7, 1401), np.linspace(-16, 16, 1281)
    figure, axes = panels(2, 2)
    for (name, kernel), in_time, in_frequency in zip(kernels.items(), axes[::2], axes[1::2], strict=True):
        in_time.plot(times, kernel.time_response(times), color=BLUE)
        in_time.set(title=f"{name} weights", xlabel="time (τ)", ylabel="g(t)")
        in_frequency.plot(frequencies, kernel.frequency_response(frequencies).real, color=BLUE)
        in_frequency.plot(frequencies[::40], kernel.frequency_response(frequencies[::40]).real, ".", color=ORANGE)
        in_frequency.set(title="Its spectrum, with the harmonics marked", xlabel="frequency (1/τ)", ylabel="G / τ")

    stopped = np.setdiff1d(np.arange(-100, 101), kernels["Hamming"].indices)
    leak = max(np.abs(_transform(kernel, stopped)).max() for kernel in kernels.values())
    gain = _transform(kernels["Dirichlet"], np.array([0]))[0].real
    printed = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(SIZE) / SIZE)
    claims = [
        Claim(
            "stops-other-harmonics",
            "A Sum-of-Sincs kernel stops every harmonic outside K.",
            "Largest gain there, by integrating g(t)",
            leak,
            at_most=EXACT,
        ),
        Claim(
            "printed-gain",
            "At a harmonic in K, G is τ b_k / √(2π). (usfri uses τ b_k.)",
            "The integral of g(t) over that value",
            gain * np.sqrt(2 * np.pi),
            at_least=0.999,
            at_most=1.001,
        ),
        Claim(
            "printed-hamming",
            "The Hamming formula, which divides by M, is symmetric. (usfri divides by M − 1.)",
            "Largest difference between b_k and b_−k",
            relative_difference(printed, printed[::-1]),
            at_most=EXACT,
        ),
    ]
    return Findings(
        "The sampling kernels", f"The two kernels that the paper draws, with {SIZE} weights.", claims, figure
    )


def best_weights(run: Run) -> Findings:
    indices = SumOfSincs.dirichlet(SIZE).indices
    spectrum = GaussianPulse(0.03).spectrum(indices)
    figure, axes = panels(1, 2)
    mismatch = 0.0
    for panel, variance in zip(axes, (1e-3, 0.3), strict=True):
        closed, searched = optimal_weights(spectrum, variance) ** 2, _searched_powers(spectrum, variance)
        mismatch = max(mismatch, np.abs(closed - searched).max())
        panel.plot(indices, closed, "o", color=BLUE, fillstyle="none", label="Theorem 2")
        panel.plot(indices, searched, "x", color=ORANGE, markersize=4, label="optimiser")
        panel.set(title=f"Noise variance {variance:g}", xlabel="k", ylabel="|b_k|²", xticks=indices[::5])
    axes[0].legend(frameon=False)
    flat = np.abs(_searched_powers(np.ones(SIZE), 0.3, start=run.random.dirichlet(np.ones(SIZE))) - 1 / SIZE).max()
    claims = [
        Claim(
            "theorem-2",
            "Theorem 2's weights give the least mean squared error.",
            "Largest difference in |b_k|² from a numerical optimiser's",
            mismatch,
            at_most=OPTIMISER_PRECISION,
        ),
        Claim(
            "corollary-1",
            "For Diracs, equal weights are best.",
            "Largest difference of the optimiser's |b_k|² from 1/M",
            flat,
            at_most=OPTIMISER_PRECISION,
        ),
    ]
    method = (
        "A Gaussian pulse of σ = 0.03 τ. SciPy's SLSQP minimises the linear estimator's error at unit kernel energy."
    )
    return Findings("The best weights in noise", method, claims, figure)


def _transform(kernel: SumOfSincs, harmonics: IntArray) -> ComplexArray:
    times = (np.arange(POINTS) + 0.5) / POINTS - 0.5
    return np.exp(-2j * np.pi * harmonics[:, None] * times) @ kernel.time_response(times) / POINTS


def _searched_powers(spectrum: FloatArray, variance: float, start: FloatArray | None = None) -> FloatArray:
    power = spectrum**2

    def log_error(powers: FloatArray) -> float:
        return np.log(np.sum(power / (1 + powers * power * SIZE / variance)))

    return minimize(
        log_error,
        np.full(SIZE, 1 / SIZE) if start is None else start,
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * SIZE,
        constraints={"type": "eq", "fun": lambda powers: powers.sum() - 1},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x
