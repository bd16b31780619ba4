"""Keep the cells of delivered files on disk, and read them back a few columns at a time."""
