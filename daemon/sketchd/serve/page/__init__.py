"""The status page: one document with its style and scripts inside, which reads the API."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

_SCRIPTS = ("elements", "calendar", "past", "picker", "trends", "figures", "monitors", "page")


@cache
def build() -> tuple[str, str]:
    """The HTML, and a content security policy that lets nothing else run or load."""
    style, script = _read("page.css"), "\n".join(_read(f"{name}.js") for name in _SCRIPTS)
    html = _read("page.html").replace("<style></style>", f"<style>{style}</style>")
    html = html.replace('"module"></script>', f'"module">{script}</script>')
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return html, policy


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
