"""The ``fastica`` command."""

import signal
import sys


def main() -> None:
    """Run the command line. Ctrl-C prints one line, even if a library turns it into an error."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C ends the process at once
        # polars may have raised it already, and a second one would interrupt the cleanup.
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    previous_handler = signal.signal(signal.SIGINT, interrupt)
    try:
        # Imported only now: it takes a while, and polars passes Ctrl-C on to an earlier handler.
        from fastica.cli.app import run

        sys.exit(run())
    except BaseException:
        if not is_interrupted:
            signal.signal(signal.SIGINT, previous_handler)
            raise
    resumes = sys.argv[1:2] == ["analyze"]
    print("interrupted" + "; run the same command again to resume" * resumes, file=sys.stderr)
    sys.exit(128 + signal.SIGINT)
