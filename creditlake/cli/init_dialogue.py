"""Show what `init` has found in the user's table and, on a terminal, let the user settle what is doubtful."""

from rich.prompt import Confirm, Prompt

from creditlake.cli.column_table import show_columns
from creditlake.cli.terminal import console, plain, say
from creditlake.starter.draft import Column, Doubt, Draft
from creditlake.starter.from_file import Proposal

_QUESTIONS: dict[Doubt, str] = {
    "leak": "Is it known only after the lending decision?",
    "special codes": "Should the models take these codes for missing values?",
    "category codes": "Are its values codes of categories, and not amounts?",
}


def show(draft: Draft) -> None:
    for remark in draft.remarks:
        say(remark)
    if draft.columns:
        say()
        show_columns(
            (
                column.name,
                column.type,
                "doubtful feature" if column.doubts and column.role == "feature" else column.role,
                column.reason
                if column.is_excluded
                else "; ".join(filter(None, [column.reason, *column.doubts.values()])),
            )
            for column in draft.columns
        )
        say()


def settle_statuses(proposal: Proposal) -> None:
    """Ask what the target's values mean. If the answers differ from the guess, the table is examined again."""
    draft = proposal.draft
    if not draft.doubtful_values or not _confirm(f"Do you want to say what each value of {draft.target} means?"):
        return
    while True:
        values: dict[str, list[str]] = {"default": [], "good": [], "unknown": []}
        for value, count in draft.doubtful_values.items():
            guess = (
                "default" if value in draft.default_values else "unknown" if value in draft.unknown_values else "good"
            )
            question = plain(f"{draft.target} = {value} ({count:,} rows)")
            values[Prompt.ask(question, choices=list(values), default=guess, console=console())].append(value)
        if values["default"] and values["good"]:
            break
        say("At least one value must mean default, and one good.", "yellow")
    proposal.options.default_values, proposal.options.good_values = values["default"], values["good"]
    proposal.examine()
    show(proposal.draft)


def settle_columns(draft: Draft) -> None:
    doubtful = [column for column in draft.columns if column.doubts]
    if not doubtful or not _confirm(f"Do you want to settle the doubtful columns ({len(doubtful)}) now?"):
        return
    for column in doubtful:
        if _ask(column, "leak", default=column.is_excluded):
            column.exclude("you said that it is known only after the lending decision")
        elif column.is_excluded:
            column.keep()
        if _ask(column, "category codes", default=False):
            column.make_categorical("you said that it holds codes")
            column.doubts = {}  # A special code is then a category of its own.
        column.are_codes_missing = _ask(column, "special codes", default=True)


def _ask(column: Column, doubt: Doubt, *, default: bool) -> bool:
    """Return the user's answer, or False if the column has no such doubt."""
    if doubt not in column.doubts:
        return False
    say(f"{column.name}: {column.doubts.pop(doubt)}.")
    return _confirm(_QUESTIONS[doubt], default)


def _confirm(question: str, default: bool = True) -> bool:
    return Confirm.ask(plain(question), default=default, console=console())
