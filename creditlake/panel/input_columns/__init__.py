"""Follow the columns of the input files as they are renamed, lost, or made the target."""
