"""Models in forms that other systems run."""
