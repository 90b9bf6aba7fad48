"""The garbage collector's pace in processes of our own."""

import gc


def collect_seldom() -> None:
    """Loading numba makes a great many objects that last, and the collector would walk them again and again."""
    gc.set_threshold(50_000, 100)
