"""The random numbers, and the noise that is made of them."""
