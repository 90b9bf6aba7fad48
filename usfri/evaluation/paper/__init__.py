"""The paper's experiments: each claim beside a measured value, with a computed verdict."""

from usfri.evaluation.paper.report import reproduce

__all__ = ["reproduce"]
