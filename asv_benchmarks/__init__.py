"""Benchmarks: `suite` is tracked by asv, and `peers` compares with other libraries."""
