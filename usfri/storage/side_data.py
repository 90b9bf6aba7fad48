"""All that an archive holds of a scan but its frames: settings, which are stored as JSON, and arrays."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from io_formats import Acquisition, Layer, Probe, Transmit
from io_formats.array_types import SampleArray
from io_formats.model.transmit import TransmitKind
from usfri.compression.deferred import Deferred
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.front_ends import front_end_named
from usfri.compression.scan import CompressedScan, Encoding
from usfri.compression.streams import Codec, Streams
from usfri.model.pulse import Band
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
)
ENCODING_VALUES = ("front_end", "period_samples", "noise_floor", "echo_sigma")
BAND_VALUES = ("center", "low", "high", "lowest", "highest", "noise", "measured")
SCAN_VALUES = ("reason", "source_name", "source_sample_bytes", "keep", "ratio", "likeness")
CHANNEL_CODEC_VALUES = ("signal", "first", "stop", "counted", "floor")
# The kinds of transmit, by the number that stands for each.
KINDS: tuple[TransmitKind, ...] = ("plane", "diverging", "focused", "element", "delays", "lines")


def side_data(scan: CompressedScan) -> tuple[Settings, Arrays]:
    acquisition, encoding, fingerprint = scan.acquisition, scan.encoding, scan.fingerprint()
    settings = {
        "acquisition": _values(acquisition, ACQUISITION_VALUES)
        | {"element_width": acquisition.probe.element_width, "layers": [asdict(each) for each in acquisition.layers]},
        "encoding": _values(encoding, ENCODING_VALUES),
        "band": _values(encoding.band, BAND_VALUES),
        "window": _values(encoding.window, ("depth", "length")),
        "faults": asdict(scan.faults),
        "notes": scan.notes,
        "doubts": [{"text": str(doubt), "fix": dict(doubt.fix), "kind": doubt.kind} for doubt in scan.doubts],
        "fingerprint": fingerprint and fingerprint.sha256,
        "timing_error": scan.timing_error,
        **({"timing_spread": scan.timing_spread} if scan.timing_spread else {}),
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
    }
    if not encoding.is_coherent:
        arrays["echo_shape"] = encoding.echo_shape
    if elements := scan.elements:
        arrays["elements"] = np.frombuffer(elements.to_bytes(), np.uint8)
    if fingerprint:
        arrays["fingerprint_frames"] = np.array(fingerprint.frames)
        arrays["fingerprint_transmits"] = np.array(fingerprint.transmits)
    if scan.streams:
        settings["codec"], codec_arrays = _codec_data(scan.streams.codec)
        arrays |= codec_arrays | {"stream_rows": np.array(scan.streams.rows)}
    return settings, arrays


def from_version_1(arrays: Arrays) -> Arrays:
    """The arrays of a version 1 archive as version 2 has them. Its settings only lack keys."""
    turned = {name: arrays[name].T for name in ("element_positions", "transmit_vectors")}
    return (
        arrays
        | turned
        | {"transmit_kinds": np.array([KINDS.index(kind.decode()) for kind in arrays["transmit_kinds"]])}
    )


def scan_from(
    settings: Settings,
    arrays: Mapping[str, Any],
    path: Path,
    read_samples: Callable[[int], SampleArray],
    read_stream: Callable[[int], bytes],
) -> CompressedScan:
    """The scan whose frames are read by whichever of the two functions its settings call for."""
    values = dict(settings["acquisition"])
    fronts = (arrays["transmit_delays"], arrays["transmit_vectors"].T, arrays["transmit_front_times"])
    acquisition = Acquisition(
        probe=Probe(arrays["element_positions"].T.copy(), arrays["element_tilts"], values.pop("element_width")),
        transmits=tuple(
            Transmit(KINDS[kind], *front) for kind, *front in zip(arrays["transmit_kinds"], *fronts, strict=True)
        ),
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
        **settings["encoding"],
    )
    scan = CompressedScan(
        acquisition=acquisition,
        encoding=encoding,
        frames=_indices(arrays["frames"]),
        transmits=_indices(arrays["transmits"]),
        read_frame=read_samples,
        faults=ChannelFaults(**{kind: tuple(channels) for kind, channels in settings["faults"].items()}),
        notes=tuple(settings["notes"]),
        doubts=tuple(stored_doubt(**doubt) for doubt in settings.get("doubts", ())),
        timing_error=(error := settings.get("timing_error")) and (error[0], error[1]),
        timing_spread=(spread := settings.get("timing_spread")) and (spread[0], spread[1], spread[2]),
        measured_elements=Deferred(Elements.from_bytes(arrays["elements"].tobytes()) if "elements" in arrays else None),
        path=path,
        input_files=(path,),
        **{name: settings[name] for name in SCAN_VALUES if name in settings},
    )
    if digest := settings.get("fingerprint"):
        fingerprint = Fingerprint(
            _indices(arrays["fingerprint_frames"]), _indices(arrays["fingerprint_transmits"]), digest
        )
        scan = replace(scan, fingerprint=Deferred(fingerprint))
    if "codec" not in settings:
        return scan
    from usfri.compression.restoring import with_streams  # brings numba, which plain samples do not need

    sizes = dict(zip(scan.frames, arrays["stream_bytes"].tolist(), strict=True))
    codec = _codec_from(settings["codec"], arrays, scan)
    return with_streams(scan, Streams(codec, read_stream, _indices(arrays["stream_rows"]), sizes))


def _codec_data(codec: Codec) -> tuple[Settings, Arrays]:
    from usfri.compression.channel_codec import ChannelCodec

    if not isinstance(codec, ChannelCodec):
        return _values(codec, ("shape",)), {}
    layout = codec.layout
    settings = _values(codec, CHANNEL_CODEC_VALUES) | _values(layout, ("shape", "block"))
    arrays: Arrays = {"edges": layout.edges, "slack": layout.slack.T}
    if steering := layout.steering:
        settings["steering"] = _values(steering, ("pitch", "size", "width", "alias", "mirrored"))
        arrays |= {"steering_angles": steering.angles, "steering_starts": steering.starts}
    return settings, arrays


def _codec_from(settings: Settings, arrays: Mapping[str, Any], scan: CompressedScan) -> Codec:
    from usfri.compression.channel_codec import ChannelCodec
    from usfri.compression.sample_codec import SampleCodec
    from usfri.compression.transform.layout import Layout
    from usfri.compression.transform.steering import Steering

    if scan.keep != "image":
        return SampleCodec(tuple(settings["shape"]), scan.encoding.is_coherent)
    steering = None
    if "steering" in settings:
        steering = Steering(angles=arrays["steering_angles"], starts=arrays["steering_starts"], **settings["steering"])
    layout = Layout(tuple(settings["shape"]), tuple(settings["block"]), arrays["edges"], arrays["slack"].T, steering)
    return ChannelCodec(layout, **{name: settings[name] for name in CHANNEL_CODEC_VALUES})


def _values(source: object, names: tuple[str, ...]) -> Settings:
    return {name: getattr(source, name) for name in names}


def _indices(values: np.ndarray) -> tuple[int, ...]:
    return tuple(values.tolist())
