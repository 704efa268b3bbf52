"""Speed beside the peers. `python -m benchmarks.speed` measures everything in one run."""
