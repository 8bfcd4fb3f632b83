"""noisyqn against its peers, timed in one run: python -m asv_benchmarks.peers."""
