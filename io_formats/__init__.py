"""What a recording is, and one module per file format."""

from io_formats.description.keys import KEYS, format_value, read_description, write_description
from io_formats.errors import InputError, MissingValuesError, Proposal
from io_formats.folders import list_scans, scan_files
from io_formats.model.acquisition import Acquisition
from io_formats.model.layer import Layer
from io_formats.model.probe import Probe
from io_formats.model.recording import Recording
from io_formats.model.transmit import Transmit, Waveform
from io_formats.opening import flow_part, open_recording
from io_formats.writers.any_format import write_recording
from io_formats.writers.layout import layout_suffix, source_layout, write_in_layout
from io_formats.writers.uff import write_uff

__all__ = [
    "KEYS",
    "Acquisition",
    "InputError",
    "Layer",
    "MissingValuesError",
    "Probe",
    "Proposal",
    "Recording",
    "Transmit",
    "Waveform",
    "flow_part",
    "format_value",
    "layout_suffix",
    "list_scans",
    "open_recording",
    "read_description",
    "scan_files",
    "source_layout",
    "write_description",
    "write_in_layout",
    "write_recording",
    "write_uff",
]
