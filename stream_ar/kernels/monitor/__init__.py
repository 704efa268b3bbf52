"""The monitor's kernels."""
