"""Score rows outside a run, for `creditlake score` and for Python."""
