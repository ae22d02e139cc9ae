"""Debian's Chromium, headless, driven by Playwright."""

import os
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.processes import require

_QUIET = (
    "--disable-background-networking",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@asynccontextmanager
async def chromium():
    program = require("chromium", "chromium")
    async with async_playwright() as playwright:
        # Chromium's sandbox refuses to run as root.
        browser = await playwright.chromium.launch(
            executable_path=program, args=_QUIET, chromium_sandbox=os.geteuid() != 0
        )
        try:
            yield browser
        finally:
            await browser.close()
