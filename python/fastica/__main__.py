"""``python -m fastica``."""

from fastica.cli import main

if __name__ == "__main__":
    main()
