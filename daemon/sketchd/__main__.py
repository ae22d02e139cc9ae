"""The program's entry. It imports next to nothing, so that it can see to signals at once."""

import signal


def main() -> None:
    # Importing takes a good part of a second, and SIGHUP would end the process meanwhile.
    # It waits until the command is known: see sketchd.cli.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})

    from sketchd.engine.allocation import tune_allocation

    tune_allocation()

    from sketchd import cli

    cli.main()


if __name__ == "__main__":
    main()
