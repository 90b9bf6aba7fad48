"""What stands in place of the result of a job that went wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from io_formats.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """``reason`` is for the user: what went wrong, and what to try."""

    reason: str


DIED = Failure("The worker process died on this scan. It may have run out of memory, or the file may be damaged.")


def attempt(function: Callable[[Job], Result], job: Job) -> Result | Failure:
    """The result of ``function(job)``, or why there is none."""
    try:
        return function(job)
    except (InputError, OSError) as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("There is not enough memory for this scan. Use fewer workers, or fewer transmits.")
    except Exception as error:
        return Failure(f"usfri failed on this scan ({type(error).__name__}: {error}). Please report it.")
