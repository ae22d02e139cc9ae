import socket

import pytest
from aiohttp import ClientSession, web
from aiohttp.test_utils import make_mocked_request

from sketchd.serve.access import host_guard
from sketchd.serve.settings import HttpSettings
from tests.support.serving import Served, serving


async def is_answered(host, **settings):
    async def answer(request):
        return web.Response()

    request = make_mocked_request("GET", "/metrics", {"Host": host} if host else {})
    try:
        await host_guard(HttpSettings(**settings))(request, answer)
    except web.HTTPForbidden as refusal:
        assert "http.allowed_hosts" in refusal.text
        return False
    return True


@pytest.mark.parametrize(
    "host", [None, "localhost", "LocalHost.:9753", "a.localhost:1", "127.0.0.1:9753", "[::1]"]
)
async def test_the_default_server_answers_to_local_names_and_addresses(host):
    assert await is_answered(host)


async def test_it_answers_to_the_machines_own_name():
    assert await is_answered(f"{socket.gethostname()}:9753")


@pytest.mark.parametrize("listen", ["127.0.0.1:9753", "[::1]:9753", "localhost:9753"])
@pytest.mark.parametrize("host", ["page.example:9753", "localhost.example", "127.0.0.1.example"])
async def test_a_server_on_loopback_refuses_other_names(listen, host):
    assert not await is_answered(host, listen=listen)


@pytest.mark.parametrize(
    "settings",
    [
        {"allowed_hosts": "Proxy.example"},
        {"listen": "0.0.0.0:9753"},
        {"listen": ":9753"},
        {"token": "secret"},
        {"tls": {"cert_file": "server.pem"}},
    ],
)
async def test_a_name_is_answered_if_it_is_listed_or_the_server_is_public_or_guarded(settings):
    assert await is_answered("proxy.example:9753", **settings)


@pytest.mark.parametrize("path", ["/", "/metrics", "/readyz", "/api/v1/monitors"])
async def test_the_server_gives_a_foreign_name_nothing(path):
    async with serving(Served(None)) as server, ClientSession(server.url) as client:
        assert (await client.get(path, headers={"Host": "page.example"})).status == 403
        assert (await client.get("/readyz", headers={"Host": "localhost"})).status == 200
