"""Measuring gtvv itself: simulation, experiments, benchmarks and the soak."""
