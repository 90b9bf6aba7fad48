"""All that an archive holds of a scan but its frames: settings, which are stored as JSON, and arrays."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from io_formats import Acquisition, Layer, Probe, Transmit
from io_formats.model.transmit import TransmitKind, Waveform
from usfri.compression.codec import Codec, PlainCodec
from usfri.compression.deferred import Deferred
from usfri.compression.encoding import Encoding
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.front_ends import front_end_named
from usfri.compression.scan import CompressedScan, Review
from usfri.compression.streams import BlockFacts, BlockSource, Streams
from usfri.model.pulse import Band
from usfri.preprocessing.conditioning import Conditioning
from usfri.preprocessing.elements import Elements
from usfri.preprocessing.faulty_channels import ChannelFaults
from usfri.preprocessing.window import Window
from usfri.storage.older_doubts import stored_doubt

Settings = dict[str, Any]
Arrays = dict[str, np.ndarray]

ACQUISITION_VALUES = (
    "sampling_frequency",
    "sound_speed",
    "sample_count",
    "center_frequency",
    "signal",
    "modulation_frequency",
    "pulse_delay",
    "frame_rate",
    "band",
    "probe_id",
    "has_nominal_pitch",
)
ENCODING_VALUES = ("front_end", "period_samples", "noise_floor", "echo_sigma")
BAND_VALUES = ("center", "low", "high", "lowest", "highest", "noise", "measured")
SCAN_VALUES = ("reason", "source_type", "source_sample_bytes", "ratio")
# A stated waveform or time gain is kept to this many bits, which is 0.002 dB.
CURVE_BITS = 12
# The kinds of transmit, by the number that stands for each.
KINDS: tuple[TransmitKind, ...] = ("plane", "diverging", "focused", "element", "delays", "lines")


def side_data(scan: CompressedScan) -> tuple[Settings, Arrays]:
    acquisition, encoding, fingerprint = scan.acquisition, scan.encoding, scan.fingerprint()
    codec, (codec_values, codec_arrays) = scan.streams.codec, scan.streams.codec.parameters()

    def nameless(text: str) -> str:
        """``text`` without the recording's name, which is often a patient's number."""
        return text.replace(scan.source_name, "the recording")

    settings = {
        "acquisition": _values(acquisition, ACQUISITION_VALUES)
        | {"element_width": acquisition.probe.element_width, "layers": [asdict(each) for each in acquisition.layers]},
        "encoding": _values(encoding, ENCODING_VALUES),
        "band": _values(encoding.band, BAND_VALUES),
        "window": _values(encoding.window, ("depth", "length")),
        "faults": asdict(scan.faults),
        "notes": [nameless(note) for note in scan.notes],
        "doubts": [
            {"text": nameless(doubt), "fix": dict(doubt.fix), "kind": doubt.kind}
            for doubt in scan.doubts
            if doubt.kind != "frames"
        ],
        **({"conditioning": asdict(encoding.conditioning)} if encoding.conditioning != Conditioning() else {}),
        "fingerprint": fingerprint and fingerprint.sha256,
        "timing_error": scan.timing_error,
        **({"timing_spread": scan.timing_spread} if scan.timing_spread else {}),
        "keep": scan.keep,
        "codec": {"name": codec.name} | codec_values,
        **_values(scan, SCAN_VALUES),
    }
    arrays = {
        "frames": np.array(scan.frames),
        "transmits": np.array(scan.transmits),
        "element_positions": acquisition.probe.positions.T,
        "element_tilts": acquisition.probe.tilts,
        "transmit_kinds": np.array([KINDS.index(transmit.kind) for transmit in acquisition.transmits]),
        "transmit_delays": np.array([transmit.delays for transmit in acquisition.transmits]),
        "transmit_vectors": np.array([transmit.vector for transmit in acquisition.transmits]).T,
        "transmit_front_times": np.array([transmit.front_time for transmit in acquisition.transmits]),
        "start_times": acquisition.start_times,
        "listening": ChannelFaults().usable(acquisition),
        "first_samples": encoding.window.first_samples,
        "first_indices": encoding.first_indices,
        "weights": encoding.weights,
        "pulse_outline": encoding.band.outline,
        "gain": encoding.gain,
        "stream_frames": np.array([frame for block in scan.streams.blocks_with(scan.frames) for frame in block]),
        "stream_rows": np.array(scan.streams.rows),
        **codec_arrays,
        **_pulse_arrays(acquisition.transmits),
    }
    if scan.timestamps is not None:
        arrays["timestamps"] = scan.timestamps[: scan.frames[-1] + 1]
    if acquisition.time_gain is not None:
        arrays["time_gain"] = _rounded(acquisition.time_gain, acquisition.time_gain)
    if not encoding.is_coherent:
        arrays["echo_shape"] = encoding.echo_shape
    if elements := scan.elements:
        arrays["elements"] = np.frombuffer(elements.to_bytes(), np.uint8)
    if fingerprint:
        arrays["fingerprint_frames"] = np.array(fingerprint.frames)
        arrays["fingerprint_transmits"] = np.array(fingerprint.transmits)
    return settings, arrays


def _pulse_arrays(transmits: tuple[Transmit, ...]) -> Arrays:
    """Each transmit's polarity, centre frequency and waveform, if any is stated. Like waveforms are stored once."""
    if all(each.polarity == 1 and not each.center_frequency and not each.waveform for each in transmits):
        return {}
    arrays, numbers, rows = {}, dict[bytes, int](), []
    for each in transmits:
        number, rate = -1, 0.0
        if waveform := each.waveform:
            number, rate = numbers.setdefault(waveform.samples.tobytes(), len(numbers)), waveform.sampling_frequency
            arrays[f"waveform_{number}"] = _rounded(waveform.samples, np.abs(waveform.samples).max())
        rows.append((each.polarity, each.center_frequency or 0.0, number, rate))
    return arrays | {"transmit_pulses": np.array(rows, dtype=float).T}


def _rounded(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """``values`` rounded to ``CURVE_BITS`` of ``scale``, so that they pack to a fifth of the bytes."""
    step = np.ldexp(1.0, np.frexp(scale)[1] - CURVE_BITS)
    return np.round(values / step) * step + 0.0


def _transmits(arrays: Mapping[str, Any]) -> tuple[Transmit, ...]:
    fronts = arrays["transmit_delays"], arrays["transmit_vectors"].T, arrays["transmit_front_times"]
    transmits = [Transmit(KINDS[kind], *front) for kind, *front in zip(arrays["transmit_kinds"], *fronts, strict=True)]
    for row, (polarity, frequency, number, rate) in enumerate(np.transpose(arrays.get("transmit_pulses", [])).tolist()):
        waveform = Waveform(arrays[f"waveform_{number:.0f}"], rate) if number >= 0 else None
        transmits[row] = replace(
            transmits[row], polarity=int(polarity), center_frequency=frequency or None, waveform=waveform
        )
    return tuple(transmits)


def scan_from(
    settings: Settings, arrays: Mapping[str, Any], path: Path, source: BlockSource, facts: dict[int, BlockFacts]
) -> CompressedScan:
    """The scan of the archive at ``path``, whose blocks ``source`` reads."""
    values = dict(settings["acquisition"])
    acquisition = Acquisition(
        probe=Probe(arrays["element_positions"].T.copy(), arrays["element_tilts"], values.pop("element_width")),
        transmits=_transmits(arrays),
        time_gain=arrays.get("time_gain"),
        start_times=arrays["start_times"],
        listening=None if arrays["listening"].all() else arrays["listening"],
        layers=tuple(Layer(**layer) for layer in values.pop("layers", ())),
        **values,
    )
    top, bottom = settings["window"]["depth"]
    encoding = Encoding(
        is_coherent=front_end_named(settings["encoding"]["front_end"]).KEEPS_PHASE,
        band=Band(outline=arrays["pulse_outline"], **settings["band"]),
        window=Window((top, bottom), arrays["first_samples"].astype(int), settings["window"]["length"]),
        first_indices=arrays["first_indices"].astype(int),
        **{name: arrays[name] for name in ("weights", "gain", "echo_shape") if name in arrays},
        conditioning=Conditioning(**settings.get("conditioning", {})),
        **settings["encoding"],
    )
    codec = _codec_named(settings["codec"]["name"]).from_parameters(settings["codec"], arrays)
    streams = Streams(codec, _indices(arrays["stream_frames"]), _indices(arrays["stream_rows"]), source, facts)
    doubts = tuple(stored_doubt(**doubt) for doubt in settings.get("doubts", ()))
    timing_error = (error := settings.get("timing_error")) and (error[0], error[1])
    scan = CompressedScan(
        acquisition=acquisition,
        encoding=encoding,
        frames=_indices(arrays["frames"]),
        transmits=_indices(arrays["transmits"]),
        streams=streams,
        timestamps=arrays.get("timestamps"),
        faults=ChannelFaults(**{kind: tuple(channels) for kind, channels in settings["faults"].items()}),
        notes=tuple(settings["notes"]),
        review=Deferred(Review(doubts, timing_error)),
        timing_spread=(spread := settings.get("timing_spread")) and (spread[0], spread[1], spread[2]),
        measured_elements=Deferred(Elements.from_bytes(arrays["elements"].tobytes()) if "elements" in arrays else None),
        path=path,
        input_files=(path,),
        **{name: settings[name] for name in (*SCAN_VALUES, "source_name") if name in settings},
    )
    if digest := settings.get("fingerprint"):
        fingerprint = Fingerprint(
            _indices(arrays["fingerprint_frames"]), _indices(arrays["fingerprint_transmits"]), digest
        )
        scan = replace(scan, fingerprint=Deferred(fingerprint))
    if not scan.has_channel_data:
        return scan
    from usfri.compression.restoring import with_streams  # loads numba, which plain samples do not need

    return with_streams(scan, streams)


def _codec_named(name: str) -> type[Codec]:
    if name == PlainCodec.name:
        return PlainCodec
    # These load numba, which plain samples do not need.
    from usfri.compression.channel_codec import ChannelCodec
    from usfri.compression.cine_sample_codec import CineSampleCodec
    from usfri.compression.sample_codec import SampleCodec
    from usfri.compression.signal.codec import SignalCodec

    codecs: tuple[type[Codec], ...] = SampleCodec, CineSampleCodec, ChannelCodec, SignalCodec
    return {codec.name: codec for codec in codecs}[name]


def _values(source: object, names: tuple[str, ...]) -> Settings:
    return {name: getattr(source, name) for name in names}


def _indices(values: np.ndarray) -> tuple[int, ...]:
    return tuple(values.tolist())
