"""The commands `demo` and `init`, which create a workspace."""

import shlex
import sys
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditlake.cli import options
from creditlake.cli.run import checked_workspace, finish, runner, show_progress_line
from creditlake.errors import UsageError
from creditlake.flows.libraries import importing

if TYPE_CHECKING:
    from creditlake.starter.draft import Draft
    from creditlake.starter.external_model import ExternalModel

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder in which to create the workspace.")]
OwnFile = Annotated[
    Path | None, typer.Option("--from", metavar="FILE", help="Your table of borrowers, or your company accounts.")
]
Target = Annotated[str | None, typer.Option(metavar="COL", help="The target column, which marks defaults.")]
DefaultValues = Annotated[
    list[str] | None,
    typer.Option(
        metavar="V", help="A value of the target that means a default. Repeat it for more. [default: guessed]"
    ),
]
GoodValues = Annotated[
    list[str] | None,
    typer.Option(
        metavar="V", help="A value that means a good borrower. Repeat it for more. Other values count as unknown."
    ),
]
IdColumn = Annotated[
    str | None, typer.Option(metavar="COL", help="The column that identifies the borrower. [default: guessed]")
]
PeriodColumn = Annotated[
    str | None,
    typer.Option(metavar="COL", help='The column with the date of each row, or "" for none. [default: guessed]'),
]
PortfolioName = Annotated[
    str | None, typer.Option(metavar="N", help="The portfolio's name. [default: the file's name]")
]
Models = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help="The models to fit. The first is the champion. "
        "[default: gam,scorecard,logistic for loans; logistic,lda for firms and account histories]",
    ),
]
ClassOrder = Annotated[
    str | None,
    typer.Option(metavar="A,B,C", help="The classes of an ordered target, from best to worst. [default: guessed]"),
]
ScoreColumn = Annotated[
    str | None,
    typer.Option(metavar="COL", help="The column with your own model's PD, score or grade. It becomes the champion."),
]
ScoreType = Annotated[
    Literal["pd", "percent", "basis_points", "score", "grade"] | None,
    typer.Option(
        help="What that column holds: a PD (as a fraction, in percent or in basis points), a score or a grade. "
        "[default: guessed]"
    ),
]
Grades = Annotated[
    str | None, typer.Option(metavar="A,B,C", help="The grades in that column, from the safest. [default: guessed]")
]
Example = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The example to use: cards, loans, us-companies, sovereigns or card-behaviour."),
]
ExampleData = Annotated[Path | None, typer.Option(metavar="FOLDER", help="The folder with the example's data files.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Accept the guesses, and ask no questions.")]


def demo(folder: Folder = Path("creditlake-demo")) -> None:
    """Create a simulated lender and run it on a few dates."""
    with importing():
        from creditlake.cli.terminal import say
        from creditlake.flows.two_processes import two_processes
        from creditlake.starter import demo as demo_workspace

    today = datetime.now(UTC).date()
    has_run = demo_workspace.is_demo(folder) and (folder / "simulated").is_dir()
    if has_run:
        run_dates = iter([today])
    else:
        demo_workspace.create(folder)
        run_dates = demo_workspace.deliver_files(folder, today)
    say(f"{folder} holds a simulated lender. No firm, country or borrower in it is real.")
    workspace = checked_workspace(folder)
    with runner(workspace) as start, nullcontext() if has_run else two_processes():
        for as_of in run_dates:
            result = start(as_of)
            show_progress_line(as_of, result)
            if result.exit_code:
                break
    finish(result, workspace)
    say(f"\nTry: creditlake query -w {shlex.quote(str(folder))} \"select * from drift where status <> 'green'\"")


def init(
    folder: Folder,
    file: OwnFile = None,
    target: Target = None,
    default_value: DefaultValues = None,
    good_value: GoodValues = None,
    id: IdColumn = None,
    period: PeriodColumn = None,
    name: PortfolioName = None,
    models: Models = None,
    order: ClassOrder = None,
    example: Example = None,
    data: ExampleData = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    yes: Yes = False,
    score: ScoreColumn = None,
    score_type: ScoreType = None,
    grades: Grades = None,
) -> None:
    """Create a workspace from your own file or from an example."""
    from creditlake.cli.terminal import say

    if (score_type or grades) and not score:
        raise UsageError("--score-type and --grades describe your own model's column. Name it with --score COL.")
    has_file_options = any([file, target, default_value, good_value, id, period, name, models, order, score])
    if example and data and not has_file_options:
        from creditlake.starter import examples

        config = examples.create(folder, example, data)
    elif file and not (example or data):
        from creditlake.starter.draft import Draft
        from creditlake.starter.external_model import ExternalModel

        given = Draft(
            file,
            target,
            default_values=default_value or [],
            good_values=good_value or [],
            id=id,
            period=period,
            name=name,
            models=_split_at_commas(models) if models else None,
            order=_split_at_commas(order) if order else None,
            dialect=options.dialect(encoding, decimal, date_order, sheet),
        )
        external = ExternalModel(score, score_type, _split_at_commas(grades) if grades else None) if score else None
        may_ask = not yes and sys.stdin.isatty() and sys.stdout.isatty()
        config = _create_from_file(folder, given, external, may_ask=may_ask)
    else:
        raise UsageError("Give either --from FILE with --target COL, or only --example NAME with --data FOLDER.")
    workspace = shlex.quote(str(folder))
    say(f"Wrote {config}. Edit it if need be, try it with `creditlake check -w {workspace}`, and then run:")
    say(f"creditlake run -w {workspace}")


def _create_from_file(folder: Path, given: "Draft", external: "ExternalModel | None", *, may_ask: bool) -> Path:
    from creditlake.cli import init_dialogue
    from creditlake.cli.terminal import say
    from creditlake.starter import from_file

    proposal = from_file.propose(folder, given, external)
    init_dialogue.show(proposal.draft)
    if may_ask:
        init_dialogue.settle_statuses(proposal)
        init_dialogue.settle_columns(proposal.draft)
    if any(column.doubts for column in proposal.draft.features):
        say("The doubtful features are used as they are. The configuration has a commented line for each of them.")
    return proposal.write()


def _split_at_commas(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]
