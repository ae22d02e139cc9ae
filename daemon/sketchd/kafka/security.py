"""TLS and SASL settings, as the keyword arguments of an aiokafka client."""

import logging
import ssl
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from sketchd.kafka.diagnosis import KafkaUnavailable
from sketchd.kafka.settings import KafkaSettings, SaslSettings, TlsSettings
from sketchd.kafka.tokens import AwsTokens, OidcTokens, Tokens
from sketchd.textfile import TextError, read_secret, read_small

_LARGEST_PEM = 16 << 20


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Reads the certificates and secrets afresh; raises KafkaUnavailable if it cannot."""
    # This logger prints every request at DEBUG, passwords and tokens among them.
    logging.getLogger("aiokafka.conn").setLevel(logging.CRITICAL)
    protocol = "SSL" if settings.tls else "PLAINTEXT"
    options: dict[str, Any] = {"client_id": "sketchd", "security_protocol": protocol}
    if settings.tls:
        options["ssl_context"] = ssl_context(settings.tls)
    if sasl := settings.sasl:
        options |= {"security_protocol": f"SASL_{protocol}", "sasl_mechanism": sasl.mechanism}
        if sasl.mechanism == "AWS_MSK_IAM":
            # MSK takes the signed request of IAM as an OAUTHBEARER token.
            options["sasl_mechanism"] = "OAUTHBEARER"
            options["sasl_oauth_token_provider"] = AwsTokens(str(settings.aws_region))
        elif sasl.mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = _tokens(sasl)
        else:
            options["sasl_plain_username"] = sasl.username
            options["sasl_plain_password"] = secret_of(sasl.password, sasl.password_file)
    return options


def _tokens(sasl: SaslSettings) -> Tokens:
    if sasl.token_url is None:
        return Tokens(sasl, partial(secret_of, None, sasl.token_file))
    trust = ssl_context(TlsSettings(ca_file=sasl.token_ca_file)) if sasl.token_ca_file else None
    return OidcTokens(sasl, partial(secret_of, sasl.client_secret, sasl.client_secret_file), trust)


def secret_of(value: SecretStr | None, file: Path | None) -> str:
    if file is None:
        return value.get_secret_value() if value else ""
    try:
        return read_secret(file)
    except TextError as error:
        raise KafkaUnavailable(str(error)) from None


def ssl_context(tls: TlsSettings) -> ssl.SSLContext:
    """Raises KafkaUnavailable, naming the file, if one cannot be used."""
    # OpenSSL does not say which file it could not read.
    for file in filter(None, (tls.ca_file, tls.cert_file, tls.key_file)):
        try:
            read_small(file, _LARGEST_PEM)
        except TextError as error:
            raise KafkaUnavailable(str(error)) from None
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError:
        raise KafkaUnavailable(f"{tls.ca_file} holds no certificate in PEM form") from None
    # From Python 3.13, a chain that lacks some optional extensions is refused by default. Private
    # authorities such as Strimzi's have issued those, and Kafka's own clients accept them.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = tls.verify_hostname
    if tls.cert_file:
        # With no password at all, OpenSSL would ask for one on the terminal.
        password = secret_of(tls.key_password, tls.key_password_file)
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except (OSError, ValueError) as error:
            mismatch = isinstance(error, ssl.SSLError) and "MISMATCH" in (error.reason or "")
            cause = (
                "the key belongs to another certificate"
                if mismatch
                else "key_password is wrong or missing, or a file is not in PEM form"
            )
            raise KafkaUnavailable(f"cannot load {tls.cert_file} and its key: {cause}") from None
    return context
