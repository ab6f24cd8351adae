"""Compiled kernels: arrays in, arrays out. Callers validate; nothing here imports from above."""
