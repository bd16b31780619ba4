"""Examine a user's table for `creditlake init`: its shape, its keys, its target and the role of every other column."""
