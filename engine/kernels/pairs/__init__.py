"""Every response against every feature: rho = A B^T, for scores with a length of 1."""
