"""What a recording is, and one module per file format."""

from io_formats.errors import InputError
from io_formats.probe import Probe
from io_formats.recording import Acquisition, Recording
from io_formats.transmit import Transmit

__all__ = ["Acquisition", "InputError", "Probe", "Recording", "Transmit"]
