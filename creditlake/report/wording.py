"""Words that the report and the summary of a run share."""

from creditlake.report.blocks import format_value

REPLAYED = "Some current scores were replayed by a backfill or a back-dated run."
STATUS_NAMES = {
    "performing": "performing",
    "cured": "cured",
    "unknown": "of unknown status",
    "default": "in default",
    "closed": "closed",
    "refused": "refused",
}
_TARGET_NAMES = {
    "all_outcomes": "the default rate of all known outcomes",
    "recent": "the recent default rate",
    "long_run": "the long-run default rate",
    "population": "the population's default rate",
}


def calibration_sentence(version: int, target: str, default_rate: float, is_stated: bool) -> str:
    if target == "as_given":
        return f"Version {version} publishes the champion's PDs as given, without calibration."
    sentence = f"Version {version} is calibrated to {_TARGET_NAMES[target]}, {format_value('rate', default_rate)}"
    return f"{sentence}, as creditlake.toml states." if is_stated else f"{sentence}."
