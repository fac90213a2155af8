"""What the benchmarks run on and with. The tests use its servers too."""
