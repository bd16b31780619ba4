"""The commands and their terminal output. No other package prints anything.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import io
import os
import sys

from creditlake.cli.app import app
from creditlake.errors import CreditlakeError
from creditlake.flows.libraries import collect_garbage_rarely


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and turn the errors that a user can correct into a message and an exit status."""
    collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The terminal's encoding may lack a letter of a user's text.
    try:
        app(arguments, prog_name="creditlake")
    except CreditlakeError as error:
        _fail(str(error), error.exit_code)
    except BrokenPipeError:
        # The reader has closed the pipe, as `| head` does. Discard the rest of the output.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        message = f"The operating system reported an error: {error}. Check the path, permissions and free space."
        _fail(message, exit_code=1)


def _fail(message: str, exit_code: int) -> None:
    from creditlake.cli.terminal import print_error

    print_error(message)
    sys.exit(exit_code)
