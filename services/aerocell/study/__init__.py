"""Monte Carlo campaigns and benchmarks."""
