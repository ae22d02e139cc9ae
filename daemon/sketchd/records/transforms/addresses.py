"""Transforms of URLs, and of e-mail and IP addresses."""

import ipaddress

from sketchd.records.columns import Column
from sketchd.records.transforms.base import TextTransform, Transform
from sketchd.records.transforms.text import Lower


class UrlPath(Transform):
    NAME = "url_path"

    def __call__(self, column: Column) -> Column:
        return column.cut("url_path")


class UrlHost(Lower):
    NAME = "url_host"

    def __call__(self, column: Column) -> Column:
        return super().__call__(column.cut("url_host"))


class UrlQuery(Transform):
    NAME = "url_query"

    def __call__(self, column: Column) -> Column:
        return column.cut("url_query")


class Route(Transform):
    NAME = "route"

    def __call__(self, column: Column) -> Column:
        return column.rewrite("route")


class EmailDomain(Transform):
    NAME = "email_domain"

    def __call__(self, column: Column) -> Column:
        return column.cut("email_domain")


class IpNetwork(TextTransform):
    NAME = "ip_network"

    def of_text(self, text: str) -> str | None:
        try:
            address = ipaddress.ip_address(text)
        except ValueError:
            return None
        address = getattr(address, "ipv4_mapped", None) or address
        size = 24 if address.version == 4 else 48
        host_bits = address.max_prefixlen - size
        return f"{type(address)(int(address) >> host_bits << host_bits)}/{size}"
