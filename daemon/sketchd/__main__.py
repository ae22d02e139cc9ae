"""The program's entry. It imports next to nothing, so that it can see to signals at once."""

import gc
import signal


def main() -> None:
    # Importing takes a good part of a second, and SIGHUP would end the process meanwhile.
    # It waits until the command is known: see sketchd.cli.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})

    # An import or a scrape makes many objects, and the default would collect hundreds of times.
    gc.set_threshold(50_000)

    from sketchd import cli

    cli.main()


if __name__ == "__main__":
    main()
