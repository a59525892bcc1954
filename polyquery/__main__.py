"""`python -m polyquery`."""

from polyquery.cli import main

if __name__ == "__main__":
    main()
