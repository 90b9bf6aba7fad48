"""Finite rate of innovation."""
