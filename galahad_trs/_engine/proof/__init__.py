"""The certificate, what it reads, and the last touches that the search gives a step for it."""
