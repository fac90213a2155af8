"""The Locust load test and the benchmarks."""
