"""The ``usfri`` command: one short module per subcommand."""

from collections.abc import Sequence

from usfri.console import INTERRUPTED

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``usfri`` and return its exit status."""
    try:
        from usfri.cli.app import run  # inside the try, so that Ctrl-C is quiet while modules load too

        return run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
