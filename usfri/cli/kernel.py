"""usfri kernel"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from io_formats import InputError
from io_formats.output import check_output, write_csv
from io_formats.units import parse_quantity
from usfri.console import options
from usfri.console.terminal import say
from usfri.fri import SumOfSincs

DEFAULT_INDICES = 33
# Far above any filter that is built, and low enough that a slip of unit is refused instead of filling the disk.
MOST_TAPS, MOST_INDICES = 2_000_000, 4096
WINDOWS: dict[str, Callable[[int], np.ndarray]] = {"dirichlet": np.ones, "hamming": np.hamming}


def command(
    output: Annotated[Path, options.output_option("The taps, as .csv: tap,time_us,real,imaginary.")],
    period: Annotated[str, typer.Option(metavar="TIME", help='The length of the window, such as "208 us".')],
    sampling_frequency: Annotated[str, typer.Option(metavar="VALUE", help='The filter\'s clock, such as "20 MHz".')],
    indices: Annotated[
        int | None,
        typer.Option(metavar="M", min=1, max=MOST_INDICES, help="The number of Fourier indices kept. [default: 33]"),
    ] = None,
    first_index: Annotated[
        int | None, typer.Option(metavar="K", help="The lowest of them, for a band-pass. [default: -(M // 2)]")
    ] = None,
    weights: Annotated[
        str, typer.Option(metavar="NAME|LIST", help="The b_k: dirichlet, hamming, or M numbers such as 0.5,1,0.5.")
    ] = "dirichlet",
    repeats: Annotated[int, typer.Option(metavar="R", min=0, help="Copies on each side; 1 gives g_3p.")] = 1,
    taper: Annotated[float, typer.Option(metavar="SHARE", help="Smooth each end over this share of a period.")] = 0.0,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Export the sampling kernel as the taps of an FIR filter."""
    check_output(output, suffixes=(".csv",), overwrite=overwrite)
    length = parse_quantity(period, "s", name="--period")
    rate = parse_quantity(sampling_frequency, "Hz", name="--sampling-frequency")
    try:
        kernel = SumOfSincs(_weights(weights, indices), first_index, length, taper=taper)
        if (needed := kernel.support(repeats) * rate) > MOST_TAPS:
            raise ValueError(f'It would have {needed:.3g} taps. Check the units, as in --period "208 us".')
        taps = kernel.fir_taps(rate, repeats)
    except (ValueError, OverflowError) as error:
        raise InputError(f"Cannot make the filter for {output.name}. {error}") from error
    middle, size = len(taps) // 2, len(kernel.weights)
    rows = ((number, (number - middle) * 1e6 / rate, tap.real, tap.imag) for number, tap in enumerate(taps.tolist()))
    write_csv(output, ("tap", "time_us", "real", "imaginary"), rows, overwrite=overwrite)
    say(f"Wrote {len(taps)} {'real' if kernel.is_real else 'complex'} taps to {output}")
    step = length * rate / size
    say(f"Keep {size} outputs: the first {middle} clocks after the window opens, then one every {step:.6g} clocks.")


def _weights(text: str, size: int | None) -> np.ndarray:
    if window := WINDOWS.get(text.strip().lower()):
        return window(size or DEFAULT_INDICES)
    try:
        values = np.array([complex(word) for word in text.strip("[] ").replace(",", " ").split()])
    except ValueError:
        raise ValueError(f"Cannot read the weights {text!r}. Give dirichlet, hamming, or numbers.") from None
    if size not in (None, len(values)):
        raise ValueError(f"There are {len(values)} weights for {size} indices. Leave out --indices.")
    return values
