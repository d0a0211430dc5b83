"""Ways to factorize H + shift M on the null space of A."""
