"""Many jobs, on local processes or on a Dask cluster. One that fails, hangs or kills its worker stops no other."""

from usfri.runtime.jobs.failure import Failure
from usfri.runtime.jobs.runner import Runner

__all__ = ["Failure", "Runner"]
