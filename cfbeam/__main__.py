"""`python -m cfbeam`."""

import gc


def main() -> None:
    """Run the command line as a process of its own.

    Python's collector would walk through all that is imported, again and again, and once more at the end. That is a
    third of a short run. Nothing of the user's exists yet when it is told to leave those objects alone.
    """
    gc.disable()
    from cfbeam.runs import cli

    gc.freeze()
    gc.set_threshold(10_000)
    gc.enable()
    cli.main()


if __name__ == "__main__":
    main()
