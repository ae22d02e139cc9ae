"""Where the tokens of SASL OAUTHBEARER come from: a file, an OIDC endpoint, or AWS IAM."""

import asyncio
import base64
import ssl
import time
from collections.abc import Callable

import aiohttp
from aiokafka.abc import AbstractTokenProvider

from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.settings import SaslSettings

_TIMEOUT_SECONDS = 4
_AWS_TOKEN_SECONDS = 60.0
"""Far less than its 15 minutes, since the credentials that signed it may end sooner."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gives what ``read`` returns, for each connection."""

    def __init__(self, sasl: SaslSettings, read: Callable[[], str]) -> None:
        self._sasl = sasl
        self._read = read

    def extensions(self) -> dict[str, str]:
        return self._sasl.extensions

    async def token(self) -> str:
        return self._read()


class OidcTokens(Tokens):
    """Asks ``token_url`` with the client credentials grant. ``read`` gives the client's secret."""

    def __init__(
        self, sasl: SaslSettings, read: Callable[[], str], trust: ssl.SSLContext | None
    ) -> None:
        super().__init__(sasl, read)
        self._trust = trust
        self._token = ""
        self._renew_at = 0.0

    async def token(self) -> str:
        if time.monotonic() >= self._renew_at:
            self._token, lifetime = await self._request(str(self._sasl.token_url))
            self._renew_at = time.monotonic() + lifetime / 2
        return self._token

    async def _request(self, url: str) -> tuple[str, float]:
        sasl, trust = self._sasl, self._trust or True
        form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
        login = base64.b64encode(f"{sasl.client_id}:{self._read()}".encode()).decode()
        headers = {"Authorization": f"Basic {login}"}
        timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout, headers=headers) as session,
                session.post(url, data=form, allow_redirects=False, ssl=trust) as response,
            ):
                if response.status == 200:
                    granted = await response.json(content_type=None)
                    return str(granted["access_token"]), float(granted.get("expires_in", 0))
                problem = f"answered HTTP {response.status}"
                if response.status in (400, 401, 403):
                    problem += ": check client_id, client_secret and scope"
        except aiohttp.ClientConnectorCertificateError:
            problem = "has a certificate that fails the check: see token_ca_file"
        except (aiohttp.ClientError, TimeoutError) as error:
            problem = f"cannot be reached ({type(error).__name__})"
        except (ValueError, KeyError, TypeError):
            problem = "answered with no access_token"
        raise KafkaUnavailable(f"kafka.sasl.token_url {problem}")


class AwsTokens(AbstractTokenProvider):  # type: ignore[misc]
    """Has AWS's signer make them, from whatever credentials the AWS SDK finds."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._token = ""
        self._renew_at = 0.0

    async def token(self) -> str:
        if time.monotonic() >= self._renew_at:
            try:
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    self._token = await asyncio.to_thread(self._sign)
            except TimeoutError:
                raise KafkaUnavailable("AWS_MSK_IAM: the search for credentials is slow") from None
            self._renew_at = time.monotonic() + _AWS_TOKEN_SECONDS
        return self._token

    def _sign(self) -> str:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

        try:
            token, _ = MSKAuthTokenProvider.generate_auth_token(self._region)
        except AttributeError:  # how the signer meets the absence of any credentials
            problem = "no AWS credentials were found"
        except Exception as error:
            problem = f"the AWS credentials cannot be used ({type(error).__name__})"
        else:
            return str(token)
        raise KafkaUnavailable(f"AWS_MSK_IAM: {problem}")
