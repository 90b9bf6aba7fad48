"""The paper's last figure, of any trace: its envelope, the kernel's samples, and the pulses recovered from them."""

import numpy as np
from matplotlib.figure import Figure

from io_formats import Recording
from io_formats.output import PathLike, whole_file
from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes
from usfri.evaluation.line_views import clearest_trace, kept_samples, transmit_view
from usfri.model.propagation.depths import depth_at

GREY, BLUE, ORANGE = "#8a929b", "#0072b2", "#d55e00"
# Points along the recovered curve: several to the narrowest pulse in the longest record.
CURVE_POINTS = 8000


def write_trace_figure(
    scan: CompressedScan, found: Echoes, channel: int | None, source: Recording | CompressedScan, path: PathLike
) -> None:
    """Write the figure as a PNG: of ``channel`` in the first transmit or, if that is None, of a clear trace."""
    transmit, channel = clearest_trace(found) if channel is None else (scan.transmits[0], channel)
    figure = trace_figure(scan, found, transmit, channel, source if isinstance(source, Recording) else None)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png", dpi=130, metadata={"Software": None})


def trace_figure(
    scan: CompressedScan, found: Echoes, transmit: int, channel: int, recording: Recording | None = None
) -> Figure:
    """Draw one trace: the recovered pulses over its envelope, and below them the samples that they came from.

    Parameters
    ----------
    scan : CompressedScan
    found : Echoes
        Those of the frame to draw.
    transmit, channel : int
        The trace, counted in the recording.
    recording : Recording, optional
        For the full-rate envelope, which is left out without it.
    """
    acquisition, row = scan.acquisition, scan.transmits.index(transmit)
    sample_times, samples = kept_samples(scan, found.frame, transmit, channel)
    times = sample_times[0] + np.linspace(0, scan.period, CURVE_POINTS)
    depths = 1e3 * depth_at(acquisition, times)
    figure = Figure(figsize=(8, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    if recording:
        full = transmit_view(recording, scan, found.frame, transmit)
        label = f"envelope of all {len(full.times):,} samples"
        above.fill_between(1e3 * full.depths, full.envelope[channel], color=GREY, alpha=0.6, linewidth=0, label=label)
    above.plot(depths, found.envelope(transmit, channel, times), color=ORANGE, linewidth=1, label="recovered pulses")
    above.plot(1e3 * found.depths[row, channel], found.amplitudes[row, channel], "o", color=ORANGE, markersize=4)
    above.set(ylabel="Amplitude", ylim=(0, 1.18 * above.get_ylim()[1]))
    above.legend(frameon=False, ncols=2, loc="upper right")

    below.axhline(0, color=GREY, linewidth=0.8)
    stems = below.stem(1e3 * depth_at(acquisition, sample_times), samples, basefmt="none")
    stems.markerline.set(color=BLUE, markersize=4)
    stems.stemlines.set(color=BLUE, linewidth=1)
    kind = "complex samples, by their size" if scan.encoding.is_coherent else "samples"
    below.set_title(f"The {len(samples)} {kind}, over a period of {scan.period * 1e6:.4g} µs", fontsize="medium")
    below.set(
        xlabel="Depth (mm)", ylabel="Kernel's output", xlim=depths[[0, -1]] + np.ptp(depths) * np.array([-0.01, 0.01])
    )

    count = int(np.isfinite(found.times[row, channel]).sum())
    trace = [f"{'line' if acquisition.is_lines else 'element'} {channel}"] * (acquisition.probe.count > 1)
    trace += [f"transmit {transmit}"] * (len(scan.transmits) > 1) + [f"frame {found.frame}"] * (found.frame > 0)
    place = f" in {', '.join(trace)}" if trace else ""
    above.set_title(f"{count} echo{'es' * (count != 1)}{place}, from {scan.numbers_per_trace} numbers")
    return figure
