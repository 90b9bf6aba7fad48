"""Compiling, threads, worker processes, progress, and the type of a doubt."""
