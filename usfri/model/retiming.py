"""Giving an acquisition another sound speed and start time. Every correction of timing goes through here."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from io_formats import Acquisition, Recording
from io_formats.array_types import FloatArray
from io_formats.description.geometry import center_time


@dataclass(frozen=True)
class Retiming:
    """Which parts of a description stay fixed when its sound speed or start time is changed."""

    keeps_fronts: bool = False
    """The steering angles and foci stay, if the user described those. Otherwise the firing delays stay."""
    from_center: bool = False
    """The start time counts from the front's crossing of the array's centre."""
    has_found_surface: bool = False
    """A layer's thickness was measured from its echo, which has absorbed any error of the start time."""

    @classmethod
    def of(cls, recording: Recording) -> Self:
        described = recording.described
        keeps_fronts = recording.sources.get("transmit", "file") != "file" and "delays" not in described
        has_found_surface = any(layer.thickness is None for layer in recording.acquisition.layers)
        return cls(keeps_fronts, described.get("time_zero") == "center", has_found_surface)

    def applied(self, acquisition: Acquisition, sound_speed: float, offset: float) -> Acquisition:
        """The acquisition with another timing.

        Parameters
        ----------
        acquisition : Acquisition
            As it was stated.
        sound_speed : float
            That of the last medium, in m/s.
        offset : float
            The seconds by which sample 0 is later than stated.
        """
        starts, speed = acquisition.start_times + offset, sound_speed / acquisition.sound_speed
        if not self.keeps_fronts or acquisition.layers:
            return replace(acquisition, start_times=starts).with_sound_speed(sound_speed)
        if self.from_center:
            starts += center_times(acquisition) * (1 / speed - 1)
        fronts = (
            replace(old, delays=old.delays / speed, front_time=old.front_time / speed) for old in acquisition.transmits
        )
        return replace(acquisition, start_times=starts, sound_speed=sound_speed, transmits=tuple(fronts))


def center_times(acquisition: Acquisition) -> FloatArray:
    """For each transmit, the seconds from its first firing until its front crosses the array's centre."""
    return np.array([center_time(each, acquisition.probe, acquisition.probe_speed) for each in acquisition.transmits])
