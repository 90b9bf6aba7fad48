"""How much smaller a compressed scan is, as one saving and in its details."""

from dataclasses import dataclass

from usfri.compression.codec import Keep, PlainCodec
from usfri.compression.scan import CompressedScan
from usfri.storage.archive import archive_bytes

BYTES_PER_NUMBER = 4


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """The size of an archive against its recording. ``ratio`` is the saving; the rest are details.

    Attributes
    ----------
    kept, recorded, decimated : int
        Real numbers a trace: the kernel's samples, those recorded in the window, and those after plain IQ decimation
        to the band. Of channel data, ``kept`` is how many are taken of the restored data to locate reflectors.
    recorded_bytes, nominal_bytes : int
        The window's samples: as their file stores them, and at ``source_bits`` (16, or 8) a number.
    stored_bytes : int
        The whole archive.
    bits : float
        Of each kept number or, for channel data, of each recorded one.
    """

    kept: int
    recorded: int
    decimated: int
    recorded_bytes: int
    stored_bytes: int
    nominal_bytes: int = 0
    keep: Keep = "reflectors"
    bits: float = 8 * BYTES_PER_NUMBER
    source_bits: int = 16
    has_channel_data: bool = False

    @property
    def ratio(self) -> float:
        """The saving, which ``ratio`` asks for: ``nominal_bytes`` over the whole archive."""
        return self.nominal_bytes / self.stored_bytes

    @property
    def against_recorded(self) -> float:
        return self.recorded / self.kept

    @property
    def against_decimated(self) -> float:
        return self.decimated / self.kept

    @property
    def in_bytes(self) -> float:
        return self.recorded_bytes / self.stored_bytes

    @property
    def saving(self) -> str:
        """The ``ratio`` in words, such as "18 times smaller"."""
        return times(self.ratio, "smaller", "larger")

    def sentences(self) -> tuple[str, str, str]:
        """The other ways of counting: by samples, against plain IQ decimation, and against the recording's file."""
        in_bytes = (
            f"{size(self.stored_bytes)} instead of {size(self.recorded_bytes)}, side data included "
            f"({times(self.in_bytes, 'smaller', 'larger')})"
        )
        nominal = f"ratio {self.ratio:.1f} against {self.source_bits}-bit samples"
        if self.has_channel_data:
            against_iq = times(self.ratio * 16 / self.source_bits * self.decimated / self.recorded, "smaller", "larger")
            return (
                f"{self.bits:.2f} bits for each of the {self.recorded} samples a trace ({nominal})",
                f"{against_iq} than plain IQ decimation to {self.decimated} samples of 16 bits",
                in_bytes,
            )
        return (
            f"{self.kept} of {self.recorded} samples a trace ({times(self.against_recorded, 'fewer', 'more')})",
            f"{times(self.against_decimated, 'fewer', 'more')} than the {self.decimated} of plain IQ decimation",
            in_bytes + (f"; {self.bits:.1f} bits a sample, {nominal}" if self.bits != 8 * BYTES_PER_NUMBER else ""),
        )


def reduction(scan: CompressedScan) -> Reduction:
    """How many numbers and bytes ``scan`` keeps, against the recording and against plain IQ decimation.

    Parameters
    ----------
    scan : CompressedScan
        If it is lazy, the bytes of the blocks that are yet to be coded are estimated from those that have been.
    """
    acquisition, length, traces = scan.acquisition, scan.recorded_length, scan.frame_count * scan.usable.size
    recorded = length * (2 if acquisition.signal == "iq" else 1)
    numbers = traces * (recorded if scan.has_channel_data else scan.numbers_per_trace)
    frame_bytes = (
        numbers * BYTES_PER_NUMBER
        if isinstance(scan.streams.codec, PlainCodec)
        else scan.streams.total_size(scan.frames)
    )
    return Reduction(
        kept=scan.numbers_per_trace,
        recorded=recorded,
        decimated=min(recorded, round(2 * scan.encoding.band.width * length / acquisition.sampling_frequency)),
        recorded_bytes=round(traces * length * scan.source_sample_bytes),
        stored_bytes=archive_bytes(scan, frame_bytes),
        nominal_bytes=scan.recorded_bytes,
        source_bits=scan.source_bits,
        has_channel_data=scan.has_channel_data,
        keep=scan.keep,
        bits=8 * frame_bytes / numbers,
    )


def times(ratio: float, down: str, up: str) -> str:
    """Such as "126 times fewer", or "1.2 times more" for a ratio under one."""
    factor, word = (ratio, down) if ratio >= 1 else (1 / max(ratio, 1e-9), up)
    return f"{factor:.{0 if factor >= 10 else 1}f} times {word}"


def size(count: int) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count / 1e3:.1f} kB"
