"""The sections that show what a model or its training sample looks like."""
