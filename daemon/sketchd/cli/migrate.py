import asyncio
from pathlib import Path
from typing import Annotated

import typer

from sketchd.terminal import printable


def migrate(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The configuration that has run.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The one that is to run next.")],
) -> None:
    """Copy the state to another checkpoint directory, topic or number of shards."""
    from sketchd.config.loader import load
    from sketchd.pipeline.plan import Plan
    from sketchd.replicas import migration

    before, after = load(old), Plan(load(new))
    kept = asyncio.run(migration.migrate(before, after))
    source, target = map(migration.place_of, (before.checkpoint, after.config.checkpoint))
    print(printable(f"Copied the state from {source}, which is unchanged, to {target}."))
    print(f"Kept: {', '.join(kept) or 'no monitor'}.")
    if fresh := [name for name in after.monitors if name not in kept]:
        print(f"New or changed, and so starting afresh: {', '.join(fresh)}.")
