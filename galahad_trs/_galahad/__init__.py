"""The one module that links GALAHAD, and what every compiled module needs of Python."""
