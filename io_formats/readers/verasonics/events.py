"""Which transmit each reception of a Verasonics sequence listened to."""

from collections import Counter, defaultdict
from itertools import groupby
from typing import NamedTuple, TypeAlias

from io_formats.containers.tree import Group
from io_formats.errors import InputError


class Event(NamedTuple):
    """The numbers of an event's TX and Receive, with 0 for none, and all its ``fields``."""

    tx: int
    rcv: int
    fields: Group


class Reception(NamedTuple):
    """A Receive with its ``number``, and the number of the TX that it listened to."""

    tx: int
    receive: Group
    number: int


Acquisitions: TypeAlias = list[list[Reception]]
"""What a frame of a buffer holds, in order. Each lists the receptions that were summed into the same rows."""


def events_of(root: Group) -> list[Event]:
    events = root.groups("Event") if root.has("Event") else []
    return [Event(int(each.optional("tx") or 0), int(each.optional("rcv") or 0), each) for each in events]


def most_repeats(root: Group, events: list[Event], buffer: int) -> int:
    """How often the TX that a buffer records most is fired into its first frame."""
    first_frame = {
        number
        for number, each in enumerate(root.groups("Receive"), 1)
        if (each.optional("bufnum") or 1, each.optional("framenum") or 1) == (buffer, 1) and not each.optional("mode")
    }
    return max(Counter(event.tx for event in events if event.tx and event.rcv in first_frame).values(), default=1)


def sequences_of(
    root: Group, events: list[Event], buffer: int, described: int
) -> tuple[dict[int, Acquisitions], list[str]]:
    """The acquisitions of each frame of the buffer, by the frame's number."""
    receives = root.groups("Receive")
    own = {n: each for n, each in enumerate(receives, 1) if (each.optional("bufnum") or 1) == buffer}
    places = {n: (int(each.optional("framenum") or 1), each.optional("acqNum") or 0) for n, each in own.items()}
    # A receive in mode 1 adds into the rows of the one in mode 0 with the same frame and acquisition number.
    adding = {n for n, each in own.items() if each.optional("mode")}
    numbers = sorted(own.keys() - adding, key=lambda n: (places[n], n))
    if not numbers:
        raise InputError(f"No Receive writes to buffer {buffer}. Save the workspace that made RcvData.")
    frames = {frame: list(same) for frame, same in groupby(numbers, lambda n: places[n][0])}
    fired, notes = _fired(root, events, frames, described)
    first = frames[min(frames)]
    if not fired.keys() & first:
        raise InputError("Its events do not pair its receives with transmits. Only pulse-echo data are read.")
    if silent := len(set(first) - fired.keys()):
        notes.append(f"{silent} acquisition(s) a frame have no transmit, and are left out.")
    if adding and not root.has("Event"):
        notes.append("Receives in mode 1 add up firings. Without Event, these are taken to repeat one transmit.")
    added = defaultdict(list)
    for n in sorted(adding & fired.keys()):
        added[places[n]].append(n)
    return {
        frame: [
            [
                Reception(fired[n][0], own[n], n),
                *(Reception(tx, own[m], m) for m in added[places[n]] for tx in fired[m]),
            ]
            for n in same
            if n in fired
        ]
        for frame, same in frames.items()
    }, notes


def _fired(
    root: Group, events: list[Event], frames: dict[int, list[int]], described: int
) -> tuple[dict[int, list[int]], list[str]]:
    """The numbers of the TX that each Receive listened to. ``described`` transmits stand in for a missing TX."""
    count = len(root.groups("TX")) if root.has("TX") else described
    if root.has("Event", "TX"):
        fired: dict[int, list[int]] = {}
        for tx, number, _ in events:
            if number and tx:
                if not 1 <= tx <= count:
                    raise InputError(f"An event fires TX({tx}), but there are {count}. Save the whole workspace.")
                fired[number] = list(dict.fromkeys([*fired.get(number, []), tx]))
        return fired, []
    receives = len(frames[min(frames)])
    if root.has("TX") and count not in (1, receives):
        raise InputError(f"It has no Event to pair {count} TX with {receives} receives. Save Event too.")
    notes = ["The workspace has no Event, so TX and Receive are paired in order."] * (count > 1 and root.has("TX"))
    return {n: [place % count + 1] for same in frames.values() for place, n in enumerate(same)}, notes
