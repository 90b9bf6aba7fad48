"""Choosing frames and transmits; see ``io_formats.model.selection``."""

from io_formats.model.selection import Selection, select

__all__ = ["Selection", "select"]
