"""The checked entries, and their results."""
