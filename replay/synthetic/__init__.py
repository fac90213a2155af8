"""Seeded synthetic markets, for the demo, the benchmarks and `adalloc synth`."""
