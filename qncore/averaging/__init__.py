"""The noisy stage of `minimize`."""
