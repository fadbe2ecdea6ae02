"""`python -m cfbeam`."""

from cfbeam.runs.cli import main

if __name__ == "__main__":
    main()
