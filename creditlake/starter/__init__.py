"""Start a workspace: from the user's file, from an example, or as a simulated lender."""

from pathlib import Path

from creditlake.config.workspace import CONFIG_FILE, parse
from creditlake.errors import UsageError

SHARED_SETTINGS = """\
# When `creditlake serve` runs the portfolios.
[schedule]
cron = "0 2 * * *"
timezone = "UTC"

# Grades from safest to riskiest, each with the highest PD that it takes. Without this, R01 to R12
# (for countries, the agencies' notches).
# [master_scale]
# grades = ["A", "B", "C", "D", "E"]
# upper_pd = [0.01, 0.05, 0.15, 0.35, 1]
"""


def require_new(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Name a folder for the workspace.")
    if (folder / CONFIG_FILE).exists():
        raise UsageError(f"{folder / CONFIG_FILE} already exists. Edit it, or choose another folder.")


def write_config(folder: Path, text: str) -> Path:
    parse(text)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / CONFIG_FILE).write_text(text, encoding="utf-8")
    return folder / CONFIG_FILE
