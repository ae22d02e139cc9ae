"""The same loop, tuned for a steady stream: the broker holds each fetch for up to a second."""

from benchmarks.peers.ordinary_loop import main

if __name__ == "__main__":
    main(fetch_min_bytes=1 << 20, fetch_max_wait_ms=1000)
