"""The ``http`` section of the YAML."""

from sketchd.settings import Settings


class HttpSettings(Settings):
    """The HTTP server."""

    listen: str = "127.0.0.1:9753"
    """The address to listen on, as host:port."""
