"""How good must the slow converter be? The error of position against its bits and its jitter. Writes converter.png."""

import numpy as np
from matplotlib.figure import Figure

import phantoms
import usfri

phantom = phantoms.load_phantom("paper-pins")
recording = phantoms.simulate(phantom, frames=12)  # the frames differ in their noise
ideal = usfri.compress(recording, samples=33, front_end="envelope")


def depth_error(converter: usfri.Converter) -> float:
    """The median distance, in mm, from a pin to the nearest echo that is recovered."""
    scan = converter(ideal)
    depths = np.array([usfri.echoes(scan, frame=frame, count=4).depths[0, 0] for frame in scan.frames])
    return 1e3 * float(np.median(np.nanmin(np.abs(depths[:, None] - phantom.wires[:, 1:]), axis=2)))


bits, jitters = range(2, 13), np.geomspace(1e-9, 1e-6, 10)
by_bits = [depth_error(usfri.Converter(bits=count)) for count in bits]
by_jitter = [depth_error(usfri.Converter(jitter=jitter)) for jitter in jitters]
floor = depth_error(usfri.Converter())
print(f"ideal: {floor:.4f} mm; 6 bits: {by_bits[4]:.4f} mm; 100 ns of jitter: {by_jitter[6]:.4f} mm")

figure = Figure(figsize=(8, 3.4), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)
left.semilogy(bits, by_bits, "o-")
left.set(xlabel="Bits", ylabel="Median error of depth (mm)")
right.loglog(1e9 * jitters, by_jitter, "o-")
right.set(xlabel="RMS jitter (ns)")
for axes in (left, right):
    axes.axhline(floor, color="grey", linestyle="--", label="ideal converter")
    axes.grid(alpha=0.3)
left.legend(frameon=False)
figure.suptitle(f"Four pins from 33 samples, at {33 / ideal.period / 1e3:.0f} kHz in place of 20 MHz")
figure.savefig("converter.png")
