"""A small monitor of every type and algorithm, and records that all of them can read."""

import importlib
import random
from pathlib import Path

from sketchd.monitors.catalogue import MONITOR_TYPES, type_name
from tests.support.offline import NOW

TYPES = {type_name(kind): kind for kind in MONITOR_TYPES}
CASES = {
    name: monitor
    for file in sorted((Path(__file__).parents[1] / "sketchd" / "monitors").glob("cases_*.py"))
    for name, monitor in importlib.import_module(
        f"tests.sketchd.monitors.{file.stem}"
    ).CASES.items()
}


def configuration(*names):
    monitors = "".join(f"  {name}: {CASES[name]}\n" for name in names)
    return f"streams:\n  shop: {{time: ts}}\n  mirror: {{time: ts}}\nmonitors:\n{monitors}"


def shop_record(rng, number):
    domain = rng.choice(["mail.example", "shop.example", "spam.example"])
    user, path = rng.randrange(200), f"/p/{int(rng.paretovariate(1))}"
    return {
        "ts": NOW - 400 * (600 - number),
        "seq": number,
        "user_id": user,
        "order_id": rng.randrange(2000),
        "event": rng.choice(["click", "click", "purchase"]),
        "country": rng.choice(["DE", "NO", "US"]),
        "path": path,
        "url": f"https://shop.example{path}",
        "email": f"user{user}@{domain}",
        "sender_domain": domain,
        "amount": round(rng.lognormvariate(3, 1), 2),
        "latency_ms": round(rng.expovariate(1 / 80)),
        "message": f"You have won a prize, call {rng.randrange(1000)} now to claim it",
        "lat": rng.uniform(-60, 60),
        "lon": rng.uniform(-180, 180),
        "rider": rng.randrange(50),
        "driver": rng.randrange(50),
    }


RECORDS = [shop_record(random.Random(number), number) for number in range(600)]
