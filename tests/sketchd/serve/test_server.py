import asyncio
import gzip
import ssl

import aiohttp
import pytest
import trustme

from sketchd.errors import SketchdError, UsageError
from tests.support.daemon import Metrics
from tests.support.offline import NOW, Run, plan_of
from tests.support.serving import Served, serving

MONITORS = "monitors: {users: {type: distinct, field: user}}\n"
GUARDED = ("/metrics", "/api/v1/monitors", "/api/v1/monitors/users", "/api/v1/monitors/other")


@pytest.fixture
def subject():
    return Served(Run(MONITORS).feed([{"user": 1}, {"user": 2}, b"{"]))


async def ask(url, method="GET", token=None, headers=(), **options):
    headers = {"Accept-Encoding": "identity", **dict(headers)}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    async with (
        aiohttp.ClientSession(auto_decompress=False) as session,
        session.request(method, url, headers=headers, **options) as response,
    ):
        response.body = await response.read()
        return response


async def test_metrics_are_compressed_only_for_those_who_accept_it(subject):
    async with serving(subject) as server:
        url = f"{server.url}/metrics"
        plain = await ask(url, headers={"Accept-Encoding": "gzip;q=0"})
        packed = await ask(url, headers={"Accept-Encoding": "br, gzip;q=0.5"})
    assert plain.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    assert packed.headers["Content-Encoding"] == "gzip"
    for body in (plain.body, gzip.decompress(packed.body)):
        assert Metrics(body.decode()).value("sketchd_distinct") == 2


async def test_the_api_gives_all_monitors_or_one_and_suggests_a_name(subject):
    async with serving(subject) as server:
        every, one, none = [
            await ask(f"{server.url}/api/v1/monitors{name}") for name in ("", "/users", "/user")
        ]
        assert (await ask(f"{server.url}/api/v1/monitors", "POST")).status == 405
    every, one = await every.json(), await one.json()
    assert one == {"time": NOW, **every["monitors"][0]}
    assert (one["type"], one["series"][0]["value"]) == ("distinct", 2)
    assert [each["reason"] for each in every["rejections"]] == ["malformed"]
    assert none.status == 404
    assert "did you mean users?" in (await none.json())["error"]


async def test_readiness_gives_its_reasons_while_liveness_holds(subject):
    async with serving(subject) as server:
        assert (await ask(f"{server.url}/readyz")).status == 200
        subject.reasons = ["the topic a does not exist"]
        unready = await ask(f"{server.url}/readyz")
        assert (unready.status, unready.body) == (503, b"the topic a does not exist\n")
        assert (await ask(f"{server.url}/healthz")).status == 200


async def test_concurrent_scrapes_share_one_snapshot_though_the_first_gives_up(subject):
    subject.gate.clear()
    async with serving(subject) as server:
        url = f"{server.url}/metrics"
        with pytest.raises(TimeoutError):
            await ask(url, timeout=aiohttp.ClientTimeout(total=0.2))
        address = ("127.0.0.1", int(server.url.rpartition(":")[2]))
        connections = [await asyncio.open_connection(*address) for _ in range(20)]
        for _, writer in connections:
            writer.write(b"GET /metrics HTTP/1.0\r\n\r\n")
        await ask(f"{server.url}/healthz")  # by now, those before it have been read
        subject.gate.set()
        for reader, writer in connections:
            assert b"\nsketchd_distinct{" in await reader.read()
            writer.close()
        assert subject.snapshots == 1
        await ask(url)
        assert subject.snapshots == 2


async def test_a_port_that_is_taken_is_reported_with_the_fix(subject):
    async with serving(subject) as first:
        with pytest.raises(SketchdError, match=r"already in use: .* choose another in http.listen"):
            async with serving(subject, listen=first.url.removeprefix("http://")):
                pass


async def test_a_token_guards_the_data_but_not_the_probes_or_the_page(subject, capsys):
    subject.reasons = ["the topic payroll does not exist"]
    async with serving(subject, token="s3cret") as server:
        for path in GUARDED:
            for token in (None, "s3cre", "s3cret!", "sécret"):
                assert (await ask(server.url + path, token=token)).status == 401
            assert (await ask(server.url + path, token="s3cret")).status in (200, 404)
        assert [(await ask(server.url + path)).status for path in ("/", "/healthz")] == [200, 200]
        assert (await ask(f"{server.url}/readyz")).body == b"not ready\n"
        assert b"payroll" in (await ask(f"{server.url}/readyz", token="s3cret")).body
    assert "s3cret" not in "".join(capsys.readouterr())


async def test_a_malformed_request_does_not_put_the_token_in_the_log(subject, caplog):
    async with serving(subject, token="s3cret") as server:
        port = int(server.url.rpartition(":")[2])
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /metrics HTTP/1.1\r\nAuthorization: Bearer s3cret\r\r\n\r\n")
        assert b" 400 " in await reader.read()
        writer.close()
    assert "s3cret" not in caplog.text


async def test_a_token_file_can_be_rotated_and_an_empty_one_opens_nothing(subject, tmp_path):
    file = tmp_path / "token"
    file.write_text("first\r\n", encoding="utf-16")
    async with serving(subject, token_file=file) as server:

        async def admitted():
            tokens = (None, "first", "second")
            return [t for t in tokens if (await ask(f"{server.url}/metrics", token=t)).ok]

        assert await admitted() == ["first"]
        file.write_text("")
        assert await admitted() == ["first"]
        file.write_text("second")
        assert await admitted() == ["second"]
    file.write_text("\n")
    with pytest.raises(UsageError, match="a token is 1 to 4096"):
        async with serving(subject, token_file=file):
            pass


async def test_https_takes_up_a_renewed_certificate_once_its_key_has_come(subject, tmp_path):
    tls = {"cert_file": tmp_path / "cert.pem", "key_file": tmp_path / "key.pem"}
    authorities = [trustme.CA(), trustme.CA()]
    old, new = (authority.issue_cert("127.0.0.1") for authority in authorities)

    async def works(server, authority):
        context = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
        try:
            return (await ask(f"{server.url}/metrics", ssl=context)).ok
        except aiohttp.ClientConnectorCertificateError:
            return False

    old.cert_chain_pems[0].write_to_path(tls["cert_file"])
    old.private_key_pem.write_to_path(tls["key_file"])
    async with serving(subject, tls=tls) as server:
        new.cert_chain_pems[0].write_to_path(tls["cert_file"])
        assert [await works(server, each) for each in authorities] == [True, False]
        new.private_key_pem.write_to_path(tls["key_file"])
        assert [await works(server, each) for each in authorities] == [False, True]
    old.private_key_pem.write_to_path(tls["key_file"])
    with pytest.raises(UsageError, match="key that belongs to it"):
        async with serving(subject, tls=tls):
            pass


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("listen: 9753", "write it as host:port"),
        ("listen: 'http://localhost:9753'", "write it as host:port"),
        ("listen: 'localhost:70000'", "write it as host:port"),
        ("token: two s3cret words", "with no spaces"),
        ("token: ${UNSET_TOKEN:-}", "token"),
        ("token:", "empty"),
        ("token: s3cret\n  token_file: token", "not both"),
    ],
)
def test_a_bad_http_section_is_refused_without_quoting_the_token(section, message):
    with pytest.raises(UsageError, match=message) as refusal:
        plan_of(f"{MONITORS}http:\n  {section}\n")
    assert "s3cret" not in str(refusal.value)
