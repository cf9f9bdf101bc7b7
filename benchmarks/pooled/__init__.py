"""What the pooled member of `auto` learns beforehand: `python -m benchmarks.pooled` writes its learned.npz."""
