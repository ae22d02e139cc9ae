"""The status page in headless Chromium."""

from contextlib import asynccontextmanager

from playwright.async_api import expect

from sketchd.metrics import health
from sketchd.settings import MINUTE, SECOND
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
        assert [each for each in requests if not each.startswith((url, "data:"))] == []


def card(page, name):
    return page.locator(f'[data-monitor="{name}"]')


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
        assert len((await users.locator("path.line").get_attribute("d")).split()) == 2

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
        text = await page.locator("main").inner_text()
        assert [word for word in ("undefined", "NaN", "null", "[object") if word in text] == []
        assert await page.evaluate("document.documentElement.scrollWidth") <= phone["width"]

        colours = []
        for scheme in ("light", "dark"):
            await page.emulate_media(color_scheme=scheme)
            colours.append(await page.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert colours == ["rgb(244, 245, 248)", "rgb(14, 17, 23)"]
