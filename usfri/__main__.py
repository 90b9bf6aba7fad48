"""``python -m usfri``."""

from usfri.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
