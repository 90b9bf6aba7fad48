"""``usfri`` as a process of its own, and ``python -m usfri``."""

from usfri.cli import main
from usfri.cli.stopping import stop_on_signals


def program() -> int:
    stop_on_signals()
    return main()


if __name__ == "__main__":
    raise SystemExit(program())
