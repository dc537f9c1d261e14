"""The projection engine under every method: factor each block once, then project in Numba."""
