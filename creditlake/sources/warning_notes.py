"""Mark those notes of a reader that mean that a figure may be wrong. A run raises an alert for each of them."""

_MARK = "Warning: "


def warning(note: str) -> str:
    return _MARK + note


def is_warning(note: str) -> bool:
    # The note may begin with the name of a file in an archive.
    return _MARK in note
