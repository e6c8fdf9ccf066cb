"""The store of spreading codes that cannot be generated."""
