"""`python -m cssd_cvx` is the `cssd` command."""

from .cli import main

if __name__ == "__main__":
    main()
