"""Create a workspace from the user's file, from an example, or for a simulated lender."""

from pathlib import Path

from creditlake.config.workspace import CONFIG_FILE, parse
from creditlake.errors import UsageError

CHALLENGER_SCORES = 'challenger_scores = "needed"  # With "all", every challenger also scores the whole history.'
SHARED_SETTINGS = """\
# The schedule on which `creditlake serve` runs the portfolios. This cron expression means every day at 02:00.
[schedule]
cron = "0 2 * * *"
timezone = "UTC"

# To use your own grades, list them from safest to riskiest, with the highest PD of each grade.
# Otherwise the grades are R01 to R12, or the rating agencies' notches for countries.
# [master_scale]
# grades = ["A", "B", "C", "D", "E"]
# upper_pd = [0.01, 0.05, 0.15, 0.35, 1]
"""


def require_new(folder: Path) -> None:
    """Raise a UsageError if the path is a file, or a folder that already has a configuration."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Name a folder for the workspace.")
    if (folder / CONFIG_FILE).exists():
        raise UsageError(f"{folder / CONFIG_FILE} already exists. Edit it, or choose another folder.")


def write_config(folder: Path, text: str) -> Path:
    """Check the configuration, write it to the folder, and return the path of the file."""
    parse(text)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / CONFIG_FILE).write_text(text, encoding="utf-8")
    return folder / CONFIG_FILE
