"""The parts of `reconstruct`, for data with noise. None of it is in the paper."""
