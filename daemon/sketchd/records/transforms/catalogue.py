"""Every transform. To add one, write its class and list it here."""

from sketchd.records.transforms.addresses import EmailDomain, IpNetwork, UrlHost, UrlPath, UrlQuery
from sketchd.records.transforms.base import Transform
from sketchd.records.transforms.text import Length, Lower, Trim, Upper

TRANSFORMS: tuple[type[Transform], ...] = (
    UrlPath,
    UrlHost,
    UrlQuery,
    EmailDomain,
    IpNetwork,
    Lower,
    Upper,
    Trim,
    Length,
)

BY_NAME = {kind.NAME: kind for kind in TRANSFORMS}
