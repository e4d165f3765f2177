"""A conductor-like screening model."""
