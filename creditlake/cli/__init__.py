"""Commands and their terminal output. Nothing else prints.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import atexit
import gc
import os
import sys

from creditlake.cli.app import app
from creditlake.errors import CreditlakeError


def main(arguments: list[str] | None = None) -> None:
    # The libraries make millions of objects that last, and sweeping them at import and at exit takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="creditlake")
    except CreditlakeError as error:
        _fail(str(error), error.exit_code)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"The system refused: {error}. Check the path, the permissions and the free space.", 1)


def _fail(message: str, exit_code: int) -> None:
    from creditlake.cli.terminal import complain

    complain(message)
    sys.exit(exit_code)
