"""A Verasonics Vantage workspace saved from MATLAB. Its indices count from 1, and its lengths are in wavelengths."""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.assembly.contents import SOFT_TISSUE, Contents, InputFile, delayed_firings
from io_formats.assembly.pulses import Pulse
from io_formats.assembly.sequence import BMODE, DOPPLER, chosen_part, split_sequence, with_pauses
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import ABSENT, Placement
from io_formats.containers.tree import Cell, Group
from io_formats.description.geometry import TRANSMIT_KEYS, described_transmit_count
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.readers.verasonics.clock import Clock, clock_of
from io_formats.readers.verasonics.events import Acquisitions, events_of, most_repeats, sequences_of
from io_formats.readers.verasonics.shots import MHZ, Firing, Shot, firing_of, sampling_of, shot_of, summed, waveforms_of

NAME = "Verasonics"

_UNREAD_PROBES = {3: "an annular", 4: "a row-column"}
# TGC.Waveform has a value every 800 ns, and its range of 0 to 1023 spans 40 dB.
_GAIN_INTERVAL = 800e-9
_DB_PER_GAIN_STEP = 40 / 1023


def recognises(file: InputFile) -> bool:
    names = set(file.root.names())
    is_workspace = "TX" in names or ("RcvData" in names and "axes" not in file.given)
    return file.root.is_matlab and {"Trans", "Receive"} <= names and is_workspace


def read(file: InputFile) -> Contents:
    root, trans, events = file.root, file.root.group("Trans"), events_of(file.root)
    repeats_in = cache(lambda buffer: most_repeats(root, events, buffer))
    (buffer, data), notes, buffer_part = file.choose_for_part(_buffers(root), lambda each: repeats_in(each[0]))
    frequency, speed = trans.number("frequency") * MHZ, root.optional("Resource/Parameters/speedOfSound")
    wavelength = (speed or SOFT_TISSUE.value) / frequency
    length_unit = _length_unit(trans, wavelength)
    probe = _probe(trans, length_unit)
    if not root.has("TX") and not any(key in file.given for key in TRANSMIT_KEYS):
        reason = (
            "It is a Verasonics workspace with no TX. Save it again with TX, TW and Event, or describe the transmits."
        )
        raise file.needs(["angles"], {}, reason=reason)
    described = described_transmit_count(file.given, probe.count)
    transmits, waveforms = root.groups("TX") if root.has("TX") else [], waveforms_of(root)
    sequences, pairing_notes = sequences_of(root, events, buffer, described)
    sequence = sequences[min(sequences)]

    @cache
    def firing(number: int) -> Firing:
        if not transmits:
            return Firing(np.zeros(probe.count), None, Pulse())
        return firing_of(trans, transmits[number - 1], waveforms, probe.count)

    shots = [
        reduce(summed, (shot_of(trans, firing(each.tx), each.receive, data.shape) for each in receptions))
        for receptions in sequence
    ]
    samplings = [sampling_of(receptions[0].receive, frequency) for receptions in sequence]
    # Without TX, the described transmits take turns.
    kinds = [(shot.kind, 0 if transmits else index % described) for index, shot in enumerate(shots)]
    parts = split_sequence(kinds, samplings)
    part, part_notes = chosen_part(parts, file.given)
    repeats = parts[part]
    (rate, carrier), fired = samplings[repeats[0, 0]], [shots[index] for index in repeats[0]]

    ring, ring_notes = _frame_order(root, buffer, data, shots[0])
    pages = _like_first(ring, sequences, firing)
    if len(pages) < len(ring):
        notes.append(f"{len(ring) - len(pages)} frame(s) fire other transmits than the first, and are left out.")
    placement = _placement(shots, repeats, pages, is_iq=bool(carrier))
    clock = clock_of(root, events)
    times, time_notes = _frame_times(clock, sequences, pages, repeats)

    peak, lens = fired[0].firing.peak, (trans.optional("lensCorrection") or 0.0) * length_unit / wavelength
    starts = np.array([shot.start - (shot.firing.peak or 0.0) + (peak or 0.0) for shot in fired]) / frequency
    # Q is sampled a quarter period after I, so the pair's time lies an eighth of a period after its first value.
    starts += 1 / (8 * carrier) if carrier else 0.0
    sample_times = starts[0] + np.arange(placement.shape[3]) / rate
    return Contents(
        array=data,
        placement=placement,
        values={
            "sampling_frequency": rate,
            "sound_speed": speed,
            "center_frequency": frequency,
            "modulation_frequency": carrier,
            "pulse_delay": ((peak or 0.0) + 2 * lens) / frequency,
            "frame_rate": len(sequences) / period if len(repeats) == 1 and (period := clock.period()) else None,
        },
        assumptions={"sound_speed": SOFT_TISSUE},
        probe=probe,
        firings=delayed_firings(np.array([shot.firing.delays for shot in fired]) / frequency, starts),
        pulses=[shot.firing.pulse for shot in fired],
        firing_times=None if times is None else times[:, None],
        time_gain=_time_gain(root, sequence[repeats[0, 0]][0].receive, sample_times, frequency),
        parts=tuple(parts) if len(parts) > 1 or not buffer_part else (BMODE, DOPPLER),
        part=part if len(parts) > 1 else buffer_part,
        is_split=True,
        notes=[*notes, *part_notes, *_unapplied(file, fired), *pairing_notes, *ring_notes, *time_notes],
    )


def _placement(shots: list[Shot], repeats: IntArray, pages: list[int], *, is_iq: bool) -> Placement:
    """Each of the buffer's frames in ``pages`` gives a frame for each row of ``repeats``."""
    rows = np.array([shot.rows for shot in shots])[repeats]
    check_shape(len(pages) * len(repeats), repeats.shape[1], len(shots[0].columns), int(np.diff(rows).max()))
    return Placement(
        axes=("page", "channel", "row"),
        pages=np.repeat(pages, len(repeats)),
        runs=np.tile(np.arange(len(repeats)), len(pages)),
        shots=np.zeros(repeats.shape, dtype=int),
        rows=rows,
        channels=np.array([np.where(shot.listening, shot.columns, ABSENT) for shot in shots])[repeats],
        interleaved=is_iq,
        conjugated=is_iq,
    )


def _frame_times(
    clock: Clock, sequences: dict[int, Acquisitions], pages: list[int], repeats: IntArray
) -> tuple[FloatArray | None, list[str]]:
    """A frame's time is that of its first reception. A page that no Receive names is timed like the first."""
    first = sequences[min(sequences)]
    intervals: list[float] = []
    for page, following in zip(pages, [*pages[1:], None], strict=True):
        own, next_one = sequences.get(page + 1), None if following is None else sequences.get(following + 1)
        receives = [(own or first)[index][0].number for index in repeats[:, 0]]
        intervals += clock.intervals(receives).tolist()
        if own and next_one:
            intervals += clock.intervals([receives[-1], next_one[repeats[0, 0]][0].number]).tolist()
        elif following is not None:
            intervals.append(np.nan)
    return with_pauses(np.array(intervals))


def _time_gain(root: Group, receive: Group, times: FloatArray, frequency: float) -> FloatArray | None:
    """The factor at ``times`` after the firing, from the TGC's waveform or else from its control points."""
    curves, number = root.groups("TGC") if root.has("TGC") else [], int(receive.optional("TGC") or 1)
    if not 1 <= number <= len(curves):
        return None
    curve = curves[number - 1]
    if curve.has("Waveform"):
        steps = curve.vector("Waveform")
        places = np.arange(len(steps)) * _GAIN_INTERVAL
    elif curve.has("CntrlPts", "rangeMax"):
        steps = curve.vector("CntrlPts")
        places = np.linspace(0, 2 * curve.number("rangeMax") / frequency, len(steps))
    else:
        return None
    return 10 ** (np.interp(times, places, steps) * _DB_PER_GAIN_STEP / 20)


def _unapplied(file: InputFile, fired: list[Shot]) -> list[str]:
    """Notes on what moves the echoes, and cannot be allowed for."""
    notes = []
    if mixed := next((shot.mixed for shot in fired if shot.mixed), ""):
        notes.append(
            f"Different {mixed} were summed into the same rows by Receive.mode 1. Only the first is described, so the "
            "echoes of the others will give false points. Record each into an acquisition of its own."
        )
    if (factor := file.root.optional("Resource/Parameters/speedCorrectionFactor") or 1) != 1:
        notes.append(f"speedCorrectionFactor ({factor:g}) is not applied. Set sound_speed to the medium's own.")
    if fired[0].firing.peak is None and "pulse_delay" not in file.given:
        notes.append("The workspace has no TW.peak, so depths may be a wavelength too great. Set pulse_delay.")
    return notes


def _buffers(root: Group) -> dict[str, tuple[int, LazyArray]]:
    """Each receive buffer's number and its samples as (frame, channel, row)."""
    stored = root.get("RcvData")
    entries = enumerate(stored if isinstance(stored, Cell) else [stored], start=1)
    buffers = {
        f"RcvData{{{number}}}": (number, entry.transposed().padded(3))
        for number, entry in entries
        if isinstance(entry, LazyArray) and entry.size
    }
    if not buffers:
        raise InputError("It is a Verasonics set-up with no RcvData. Save the workspace after acquiring, with RcvData.")
    return buffers


def _length_unit(trans: Group, wavelength: float) -> float:
    units = trans.text("units").lower()
    if units not in ("mm", "wavelengths"):
        raise InputError(f"Trans.units is {units!r}, so the probe's size is unknown. Set it to mm or wavelengths.")
    return 1e-3 if units == "mm" else wavelength


def _probe(trans: Group, length_unit: float) -> Probe:
    if kind := _UNREAD_PROBES.get(int(trans.optional("type") or 0)):
        raise InputError(f"Its probe is {kind} array. Only arrays of point-like elements are read.")
    rows, width = trans.numbers("ElementPos"), trans.optional("elementWidth")
    return Probe(
        rows[:, :3] * length_unit, rows[:, 3] if rows.shape[1] > 3 else 0.0, width * length_unit if width else None
    )


def _frame_order(root: Group, buffer: int, data: LazyArray, shot: Shot) -> tuple[list[int], list[str]]:
    """The stored frames from oldest to newest. The scanner fills them as a ring."""
    count = data.shape[0]
    rings = root.groups("Resource/RcvBuffer") if root.has("Resource/RcvBuffer") else []
    is_whole = buffer <= len(rings) and rings[buffer - 1].optional("numFrames") in (None, count)
    last = rings[buffer - 1].optional("lastFrame") if is_whole else None
    if not last:
        note = "Without a lastFrame for this ring of frames, their order in time is unknown. They come as stored."
        return list(range(count)), [note] * (count > 1)
    oldest = int(last) % count
    if oldest and not data.read(oldest, slice(None), slice(*shot.rows)).any():  # stopped before the ring was full
        return list(range(oldest)), []
    return [*range(oldest, count), *range(oldest)], []


def _like_first(order: list[int], sequences: dict[int, Acquisitions], firing: Callable[[int], Firing]) -> list[int]:
    """The frames of ``order`` that fire what the first of ``sequences`` does."""

    def fires(sequence: Acquisitions) -> list[bytes]:
        return [firing(receptions[0].tx).delays.tobytes() for receptions in sequence]

    first = fires(sequences[min(sequences)])
    return [frame for frame in order if not sequences.get(frame + 1) or fires(sequences[frame + 1]) == first] or order
