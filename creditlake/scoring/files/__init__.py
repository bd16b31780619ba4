"""Score a file outside a run, for `creditlake score`."""
