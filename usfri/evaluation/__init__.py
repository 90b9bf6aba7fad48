"""Comparisons, batch runs, reports and the experiments of the paper."""
