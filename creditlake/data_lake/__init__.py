"""Paths, atomic commits, the lock, the model registry and the catalogue of published tables."""
