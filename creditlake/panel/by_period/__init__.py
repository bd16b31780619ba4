"""The steps that turn current rows into the panel, each of which works on one chunk or partition at a time."""
