"""The viewer. ``state`` says what is shown, ``computing`` makes it in another process, and ``widgets`` draw it."""

from collections.abc import Sequence

from usfri.console import INTERRUPTED

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``usfri-view`` and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after the command's name. By default those of this process.
    """
    try:
        from gui.command import run

        return run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
