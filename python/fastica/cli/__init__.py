"""The ``fastica`` command."""

import signal
import sys


def main() -> None:
    """Run the command line. Ctrl-C ends it in one line, whatever a library makes of that."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second press waits for nothing
        # polars may have raised it already, and another would cut the cleaning up short.
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    usual = signal.signal(signal.SIGINT, interrupt)
    try:
        # Imported only now: it takes a while, and polars passes Ctrl-C on to an earlier handler.
        from fastica.cli.app import run

        sys.exit(run())
    except BaseException:
        if not is_interrupted:
            signal.signal(signal.SIGINT, usual)
            raise
    resumes = sys.argv[1:2] == ["analyze"]
    print("interrupted" + "; the same command carries on from here" * resumes, file=sys.stderr)
    sys.exit(128 + signal.SIGINT)
