"""Many steps at once: one problem in each vector lane, and one decomposition for many steps."""
