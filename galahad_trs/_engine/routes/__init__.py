"""Ways to find a step. `pipeline.pyx` lists them in the order in which they are tried."""
