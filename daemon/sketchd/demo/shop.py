"""An invented shop's traffic: steady browsing, with a flash sale and a spam wave that recur."""

import json
import math
import random
from typing import Any, NamedTuple

from sketchd.settings import SECOND

TOPIC = "shop-events"
HOT_PATH = "/sale/espresso-machine"
SPAM_DOMAINS = ("prizes.example", "cheap-pills.example", "winner.example")

Event = dict[str, Any]

_VISITS, _SALE_VISITS, _SPAM_REVIEWS = 400, 350, 45  # a second, at the peak
_BROKEN_SHARE = 0.0001
_CYCLE = 180 * SECOND
_COUNTRIES = {"US": 34, "DE": 19, "GB": 15, "FR": 12, "JP": 11, "BR": 9}
_KINDS = {"view": 62, "click": 31, "purchase": 3, "review": 4}
_GOODS = ("kettle", "grinder", "teapot", "mug", "scale", "whisk", "skillet", "apron", "tray", "jar")
_PATHS = ["/", "/search", "/cart", *(f"/p/{_GOODS[n % 10]}-{101 + n}" for n in range(5000))]
_MAIL_DOMAINS = ("mail.example", "post.example", "inbox.example")
_WORDS = (
    "arrived quickly sturdy handle lovely colour smaller than expected works well every morning "
    "gift sister packaging dented lid fits heavy light easy clean would buy again price fair "
    "finish scratched after week kitchen perfect size returned second one pours neatly stays warm"
)
_PITCHES = (
    "Congratulations! You have won a {} dollar gift card. Claim your prize today at our site",
    "Earn {} dollars a week from home with this one simple trick that shops do not want known",
)


class Episode(NamedTuple):
    name: str
    start: int
    length: int

    def strength(self, elapsed: int) -> float:
        """From 0 up to 1 and back, once in each cycle."""
        progress = (elapsed % _CYCLE - self.start) / self.length
        return math.sin(math.pi * progress) if 0 < progress < 1 else 0.0


SALE = Episode("a flash sale", 3 * SECOND, 50 * SECOND)
SPAM_WAVE = Episode("a spam wave", 15 * SECOND, 45 * SECOND)


class Shop:
    def __init__(self, opened: int, seed: int = 0) -> None:
        """The episodes are timed from ``opened``."""
        self._opened = opened
        self._random = random.Random(seed)

    def happening(self, time: int) -> list[str]:
        return [each.name for each in (SALE, SPAM_WAVE) if each.strength(time - self._opened)]

    def events(self, after: int, until: int) -> list[Event]:
        events: list[Event] = []
        for start in range(after, until, SECOND):
            length, elapsed = min(SECOND, until - start), start - self._opened
            for make, rate in (
                (self._visit, _VISITS * (1 + 0.08 * math.sin(elapsed / (9 * SECOND)))),
                (self._sale_visit, _SALE_VISITS * SALE.strength(elapsed)),
                (self._spam, _SPAM_REVIEWS * SPAM_WAVE.strength(elapsed)),
            ):
                for _ in range(round(rate * length / SECOND)):
                    events.append({"ts": start + self._random.randint(1, length), **make()})
        return sorted(events, key=lambda event: event["ts"])

    def records(self, events: list[Event]) -> list[bytes]:
        """The events as JSON, and now and then a copy that was cut short, to be rejected."""
        whole = [json.dumps(event).encode() for event in events]
        return whole + [each[:40] for each in whole if self._random.random() < _BROKEN_SHARE]

    def _visit(self) -> Event:
        chance = self._random
        (kind,) = chance.choices([*_KINDS], [*_KINDS.values()])
        # The first pages are visited most, as in Zipf's law.
        event = self._request(kind, _PATHS[int(len(_PATHS) ** chance.random()) - 1], slowness=1)
        if kind == "purchase":
            event["amount"] = round(chance.lognormvariate(3.5, 0.6), 2)
        elif kind == "review":
            domains = SPAM_DOMAINS if chance.random() < 0.03 else _MAIL_DOMAINS
            event["email"] = f"{event['user_id']}@{chance.choice(domains)}"
            event["message"] = " ".join(chance.sample(_WORDS.split(), 9)).capitalize()
        return event

    def _sale_visit(self) -> Event:
        return self._request(self._random.choice(("view", "click")), HOT_PATH, slowness=3)

    def _spam(self) -> Event:
        chance = self._random
        return self._request("review", chance.choice(_PATHS), slowness=1) | {
            "email": f"offer{chance.randrange(1000)}@{chance.choice(SPAM_DOMAINS)}",
            "message": chance.choice(_PITCHES).format(chance.randrange(100, 1000, 50)),
        }

    def _request(self, kind: str, path: str, slowness: float) -> Event:
        chance = self._random
        return {
            "user_id": f"u{int(200_000 * chance.random() ** 3)}",
            "country": chance.choices([*_COUNTRIES], [*_COUNTRIES.values()])[0],
            "event": kind,
            "url": f"https://shop.example{path}?ref={chance.randrange(100)}",
            "latency_ms": round(slowness * chance.lognormvariate(3.8, 0.75), 1),
        }
