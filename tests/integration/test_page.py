"""The status page in headless Chromium."""

import re
from contextlib import asynccontextmanager
from datetime import datetime

from playwright.async_api import expect

from sketchd.metrics import health
from sketchd.settings import DAY, HOUR, MINUTE, SECOND
from tests.support.browser import chromium
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import NOW, Run
from tests.support.serving import Served, serving

expect.set_options(timeout=60_000)

MARKUP = "/<script>document.title='ran'</script><img src=x>"
MONITORS = """
    monitors:
      users: {type: distinct, field: user, windows: [1m, 1h], description: <b>Visitors</b>}
      pages: {type: top, field: url, by: [country], k: 12}
      clicks: {type: count, by: [url]}
      spam: {type: bloom, field: user, keys: ["0"]}
      examples: {type: sample, keep: [url], where: {country: DE}}
"""


@asynccontextmanager
async def opened(url, **options):
    """The page, which must raise no error and ask nothing of any other address."""
    async with chromium() as browser:
        page = await browser.new_page(**options)
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(url)
        yield page
        assert errors == []
        origin = re.match("http://[^/]+", url)[0]
        assert [each for each in requests if not each.startswith((origin, "data:"))] == []


def card(page, name):
    return page.locator(f'[data-monitor="{name}"]')


async def heights(within):
    """Of a trend's points, from its top."""
    line = await within.locator("path.line").get_attribute("d")
    return [float(each) for each in re.findall(r",([\d.]+)", line)]


async def is_tidy(page):
    text = await page.locator("main").inner_text()
    assert [word for word in ("undefined", "NaN", "null", "[object") if word in text] == []
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_the_page_follows_the_daemon_and_shows_markup_as_text():
    run = Run(MONITORS)
    run.feed([{"user": 9, "url": "/", "country": "US", "ts": NOW - 30 * MINUTE}, b'{"<b>'])
    run.feed([{"user": n % 4, "url": f"/{n}", "country": "US"} for n in range(12)])
    run.feed([{"user": 0, "url": url, "country": "DE"} for url in [MARKUP] * 3 + ["\x1b[2J\u202e"]])
    subject = Served(run)
    async with serving(subject) as server, opened(server.url) as page:
        users, pages = card(page, "users"), card(page, "pages")
        await expect(page.get_by_role("status")).to_have_text("Live")
        await expect(users.locator("strong")).to_have_text("4")
        await users.get_by_role("button", name="1h").click()
        await expect(users.locator("strong")).to_have_text("5")
        await expect(card(page, "spam")).to_contain_text("7 of 17 in all")
        await expect(page.locator("#rejections")).to_contain_text("malformed")

        await expect(pages.locator(".label")).to_have_text([MARKUP, "\\u{1b}[2J\\u{202e}"])
        for name in ("clicks", "examples"):
            await expect(card(page, name)).to_contain_text(MARKUP)
        await expect(users).to_contain_text("<b>Visitors</b>")
        assert await page.locator("main script, main img").count() == 0
        assert await page.title() == "sketchd"

        await pages.get_by_label("Group").select_option("US")
        await expect(pages.locator(".rank")).to_have_count(10)
        await pages.get_by_role("button", name="Show all 12").click()
        await expect(pages.locator(".rank")).to_have_count(12)

        run.now += 10 * SECOND
        run.feed([{"user": 100 + n, "url": "/", "country": "US"} for n in range(50)])
        await expect(users.locator("strong")).to_have_text("55")
        await expect(page.locator(".tile strong").first).to_have_text("5/s")
        assert len(await heights(card(page, "spam"))) == 1  # a rate, between two polls

        await page.get_by_label("Find a monitor").fill("BLOOM")
        await expect(page.locator("article:visible h2")).to_have_text(["spam"])

        subject.reasons = ["Kafka is out of reach"]
        subject.more_health = [health.RELOAD_SUCCESSFUL.sample(False)]
        await expect(page.locator("#problems li")).to_contain_text(["Kafka is out", "was refused"])
        await page.get_by_role("button", name="Pause").click()
        await expect(page.get_by_role("status")).to_have_text("Paused")
        await server.close()
        await page.get_by_role("button", name="Pause").click()
        await expect(page.get_by_role("status")).to_have_text("No answer")


async def test_behind_a_token_every_type_is_drawn_on_a_phone_in_light_and_dark():
    run = Run(configuration(*CASES)).feed(RECORDS, "shop").feed(RECORDS[1:], "mirror")
    phone = {"width": 360, "height": 740}
    async with (
        serving(Served(run), token="s3cret") as server,
        opened(server.url, viewport=phone) as page,
    ):
        for token, outcome in (("wrong", "The token was refused"), ("s3cret", "Checkpoint")):
            await page.get_by_label("bearer token").fill(token)
            await page.keyboard.press("Enter")
            await expect(page.locator("main")).to_contain_text(outcome)
        await expect(page.locator("article h2")).to_have_text([*CASES])
        assert await page.locator(".empty").count() == 0
        await is_tidy(page)

        await page.get_by_label("Range").select_option("custom")
        for name, monitor in run.pipeline.plan.monitors.items():
            await card(page, name).scroll_into_view_if_needed()
            why = monitor.why_no_ranges()
            await expect(card(page, name)).to_contain_text(why or "covered", ignore_case=True)
        await is_tidy(page)

        colours = []
        for scheme in ("light", "dark"):
            await page.emulate_media(color_scheme=scheme)
            colours.append(await page.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert colours == ["rgb(244, 245, 248)", "rgb(14, 17, 23)"]


QUESTIONS = """
    streams:
      events: {time: ts, where: {url: {ne: /ping}}}
    monitors:
      pages: {type: top, field: url, k: 2}
      wide: {type: top, field: url, distinct: user, k: 1}
      rising: {type: top, field: url, rising_over: 10m, k: 1}
      money: {type: stats, field: amount}
      sizes: {type: histogram, field: amount, buckets: [0, 10]}
      checkout:
        {type: funnel, field: user, within: 5m, steps: {view: {url: /a}, paid: {url: /c}}}
"""


async def test_rankings_sums_histograms_and_funnels_show_their_values():
    visits = [(1, "/a", 5), (2, "/a", 20), (3, "/a", 5), (4, "/a", 5), (1, "/c", 3), (9, "/d", -8)]
    run = Run(QUESTIONS).feed({"ts": NOW - 8 * MINUTE, "user": 7, "url": "/a"} for _ in range(2))
    run.feed(
        {"ts": NOW - MINUTE + n, "user": user, "url": url, "amount": amount}
        for n, (user, url, amount) in enumerate(visits)
    )
    run.feed([{"url": "/ping"}])
    bars = {
        "pages": ["/aexact4", re.compile("/[cd]exact1")],
        "wide": ["/aexact4"],
        "rising": ["/aexact+3"],
        "sizes": ["≤ 016.7%1", "≤ 1066.7%4", "> 1016.7%1"],
        "checkout": ["viewexact4", "paid · 25%exact1"],
    }
    async with serving(Served(run)) as server, opened(server.url) as page:
        for name, rows in bars.items():
            await expect(card(page, name).locator(".rank")).to_have_text(rows)
        await expect(page.locator(".tile").first).to_contain_text("9 in all, 1 filtered")
        await expect(page.locator(".unsure")).to_have_text(bars["pages"][1:])
        await expect(card(page, "pages")).to_contain_text("an unlisted item may have up to 1")
        await expect(card(page, "money").locator(".row")).to_contain_text(["sum30", "last-8"])


HISTORY = """
    timezone: Asia/Kolkata
    monitors:
      users: {type: distinct, field: user, windows: [1h], history: 30d}
      pages: {type: top, field: url, history: 30d}
      recent: {type: count, windows: [6h]}
      spam: {type: bloom, field: user, keys: ["0"]}
"""
MIDNIGHT = 1000 * int(datetime.fromisoformat("2027-01-15T00:00+05:30").timestamp())
"""The last before NOW, which is at 13:30 there."""


def ten_days():
    """In the hour that starts at H o'clock, N days ago, the users below H + 10 N see /N."""
    return [
        {"ts": ts, "user": user, "url": f"/{days}"}
        for days in range(9, -1, -1)
        for hour in range(24)
        if (ts := MIDNIGHT - days * DAY + hour * HOUR) < NOW
        for user in range(hour + 10 * days)
    ]


async def test_the_picker_asks_in_the_daemons_zone_and_shows_coverage_and_refusals():
    run = Run(HISTORY).feed(ten_days()).restart()
    async with (
        serving(Served(run)) as server,
        opened(f"{server.url}/#range=yesterday", timezone_id="America/Los_Angeles") as page,
    ):
        users, recent, picker = (
            card(page, "users"),
            card(page, "recent"),
            page.get_by_label("Range"),
        )
        await expect(picker).to_have_value("yesterday")
        await expect(users.locator("strong")).to_have_text("33")
        await expect(users.locator(".coverage")).to_have_text("14 Jan – 15 Jan · fully covered")
        await expect(users.locator(".axis")).to_contain_text("each 1 h")
        rising = await heights(users)
        assert rising == sorted({*rising}, reverse=True) and len(rising) == 24
        await expect(card(page, "pages").locator(".rank")).to_have_text(["/1exact516"])
        await expect(recent).to_contain_text("Nothing is known of this range")
        await expect(card(page, "spam")).to_contain_text("keeps counters and no past")

        await picker.select_option("today")
        await expect(users.locator("strong")).to_have_text("13")
        await expect(recent.locator(".warn")).to_contain_text(
            re.compile(r"^4\d(\.\d)?% of this range is covered, .* It keeps 6 h: raise")
        )

        await picker.select_option("custom")
        await page.get_by_label("From", exact=True).fill("2027-01-12T12:00")
        await page.get_by_label("Until").fill("2027-01-12T11:00")
        assert await page.evaluate("document.forms.custom.checkValidity()") is False
        await page.get_by_label("Until").fill("2027-01-12T18:00")
        await page.get_by_role("button", name="Apply").click()
        await expect(users.locator("strong")).to_have_text("47")
        await page.reload()
        await expect(users.locator(".coverage")).to_contain_text("12 Jan 12:00 – 12 Jan 18:00")
        await users.locator(".trend").hover(position={"x": 1, "y": 9})
        await expect(users.locator(".trend")).to_have_attribute("title", re.compile("13:00: 42 "))

        await page.goto(f"{server.url}/#from=2031-01-01T00:00")
        await expect(users.locator(".empty")).to_contain_text("it must be before now")
        await page.go_back()
        await expect(users.locator("strong")).to_have_text("47")
        await picker.select_option("Live")
        await expect(users.get_by_role("button", name="1h")).to_be_visible()
        await expect(card(page, "spam").locator("strong")).to_be_visible()


async def test_trends_are_there_after_a_restart_and_are_asked_for_once_and_only_in_view():
    monitors = "".join(f"  m{n}: {{type: count, where: {{n: {{ne: {n}}}}}}}\n" for n in range(20))
    records = [{"ts": NOW - 10 * SECOND * n - 1, "n": -1} for n in range(30) for _ in range(n + 1)]
    subject = Served(Run(f"monitors:\n{monitors}").feed(records).restart())
    async with (
        serving(subject) as server,
        opened(f"{server.url}/healthz", viewport={"width": 400, "height": 900}) as page,
    ):
        asked = []
        page.on("request", lambda each: asked.extend(re.findall(r"monitors/(\w+)", each.url)))
        await page.clock.install()
        await page.goto(server.url)
        await page.clock.pause_at(await page.evaluate("Date.now() / 1000 + 1"))
        first, last = card(page, "m0"), card(page, "m19")
        await expect(first.locator(".axis")).to_have_text("07:55:00each 10 s08:00:00")
        falling = await heights(first)
        assert falling == sorted({*falling}) and len(falling) == 30

        await last.scroll_into_view_if_needed()
        await expect(last.locator(".axis")).to_be_visible()
        await first.scroll_into_view_if_needed()
        await page.get_by_label("Find a monitor").fill("m9")
        await expect(card(page, "m9").locator(".axis")).to_be_visible()
        assert len(asked) == len({*asked}) < 10

        async with page.expect_response(re.compile("monitors/m9")):
            await page.clock.fast_forward(6 * MINUTE)
