"""The compiler's options, the cache, and arithmetic on arrays."""
