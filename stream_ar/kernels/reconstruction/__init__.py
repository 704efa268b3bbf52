"""The reconstructor's kernels."""
