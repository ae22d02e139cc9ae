"""Every transform. To add one, write its class and list it here."""

from sketchd.records.transforms.addresses import (
    EmailDomain,
    IpNetwork,
    Route,
    UrlHost,
    UrlPath,
    UrlQuery,
)
from sketchd.records.transforms.base import Transform
from sketchd.records.transforms.domains import RegisteredDomain
from sketchd.records.transforms.text import Duration, Length, Lower, Trim, Upper

TRANSFORMS: tuple[type[Transform], ...] = (
    UrlPath,
    UrlHost,
    UrlQuery,
    Route,
    EmailDomain,
    RegisteredDomain,
    IpNetwork,
    Lower,
    Upper,
    Trim,
    Length,
    Duration,
)

BY_NAME = {kind.NAME: kind for kind in TRANSFORMS}
