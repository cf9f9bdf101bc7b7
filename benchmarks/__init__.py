"""Speed, memory and success rates. Run each as `python -m benchmarks.NAME`."""
