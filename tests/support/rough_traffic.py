"""Traffic that strains a window's bounds, with the exact contents of each window."""

import random

from tests.support.offline import Run

_WINDOWS = {"1m": 60_000, "all": float("inf")}


def windows_and_truths(monitor, make_record):
    """As time passes, yield the samples of each group and window, and the records in it.

    Records are out of order, some are ahead of the clock, and they reach two shards, which restart
    and have too few slots for the groups. ``monitor`` is the type's keys, in YAML's flow style.
    """
    rng = random.Random(0)
    run = Run(f"""
        checkpoint: {{topic: state, shards: 2}}
        monitors:
          m: {{{monitor}, by: g, max_groups: 3, windows: [1m, all], panes: 4}}
    """)
    sent = []
    for step in range(24):
        run.now += rng.randrange(4000, 22_000)
        groups = "abcd" if step < 8 else "cdef"
        for partition in range(2):
            records = [
                {"ts": run.now - rng.randrange(-3000, 30_000), "g": rng.choice(groups)}
                | make_record(rng, step)
                for _ in range(rng.choice([3, 200]))
            ]
            run.feed(records, partition=partition)
            sent += records
        if step % 5 == 4:
            run.restart()
        samples = run.snapshot().monitors[0].samples
        listed = {sample.labels["g"] for sample in samples} - {"__other__"}
        for window, group in sorted(
            {(each.labels["window"], each.labels["g"]) for each in samples}
        ):
            inside = [
                record
                for record in sent
                if (window == "all" or run.now - _WINDOWS[window] < record["ts"] <= run.now)
                and (record["g"] == group or (group == "__other__" and record["g"] not in listed))
            ]
            labels = {"window": window, "g": group}
            yield [each for each in samples if labels.items() <= each.labels.items()], inside
