"""The Prefect server as a child process. It stops when its input closes, so it never outlives its parent."""

import sys
import threading

from creditlake.flows.libraries import collect_garbage_rarely, importing
from creditlake.flows.server import HOST


def main(port: int, full: bool) -> None:
    collect_garbage_rarely()
    with importing():
        import uvicorn
        from prefect.server.api.server import create_app

    app = create_app(ephemeral=not full, final=True)
    server = uvicorn.Server(uvicorn.Config(app, host=HOST, port=port, log_level="warning", timeout_graceful_shutdown=3))

    def stop_with_parent() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "full")
