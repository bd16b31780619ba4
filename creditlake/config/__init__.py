"""The schema of creditlake.toml, and the workspace that holds it."""
