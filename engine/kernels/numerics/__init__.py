"""What compiled code is built from: Numba's options, vectors, linear algebra and sorting."""
