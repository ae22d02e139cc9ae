"""Turns a failure to reach Kafka into a sentence that names the likely cause.

The text of an exception is never quoted, because a broker may echo what it was sent.
"""

import asyncio
import os
import socket
import ssl
from collections.abc import Iterator

from aiokafka import errors

from sketchd.errors import SketchdError
from sketchd.kafka.protocol.codes import Code, name_of
from sketchd.kafka.protocol.connection import Unsupported
from sketchd.kafka.settings import KafkaSettings

_HOSTNAME_MISMATCHES = (62, 64)
_OUT_OF_DATE = (9, 10)
_TLS_ALERT = 0x1503
_ADVICE: dict[int, str] = {
    Code.UNKNOWN_TOPIC_OR_PARTITION: "it does not exist",
    Code.UNKNOWN_TOPIC_ID: "it does not exist",
    Code.LEADER_NOT_AVAILABLE: "it has no leader",
    Code.NOT_LEADER_OR_FOLLOWER: "its leader is moving",
    Code.FENCED_LEADER_EPOCH: "its leader is moving",
    Code.UNKNOWN_LEADER_EPOCH: "its leader is moving, or is cut off from the controller",
    Code.KAFKA_STORAGE_ERROR: "its leader's disk has failed",
    Code.NOT_ENOUGH_REPLICAS: "too few of its replicas are in sync",
    Code.NOT_ENOUGH_REPLICAS_AFTER_APPEND: "too few of its replicas are in sync",
    Code.TOPIC_AUTHORIZATION_FAILED: "sketchd's user is not authorized: check the topic's ACLs",
    Code.GROUP_AUTHORIZATION_FAILED: "sketchd's user is not authorized: grant it Read on the group",
}


class KafkaUnavailable(SketchdError):
    """Kafka cannot do what was asked just now. The message never holds a secret."""


class HungUp(KafkaUnavailable):
    """A broker took a new connection, and closed it in place of answering a request."""


def is_hang_up(error: BaseException) -> bool:
    return isinstance(error, errors.KafkaConnectionError | ConnectionError)


def explain_code(code: int) -> str:
    """What a broker's error code says about a topic, partition or group."""
    return _ADVICE.get(code) or f"the broker answered {name_of(code)}"


def explain(error: BaseException, broker: object, settings: KafkaSettings) -> str:
    for cause in _causes(error):
        if isinstance(cause, KafkaUnavailable):
            return str(cause)
        if isinstance(cause, Unsupported):
            return f"broker {broker} has no version of the {cause} request that sketchd speaks"
        if reason := _tls(cause, settings) or _sasl(cause, settings) or _network(cause):
            return f"broker {broker} {reason}"
    if not is_hang_up(error):
        return f"broker {broker} gave an answer that sketchd cannot use ({type(error).__name__})"
    return f"broker {broker} closed the connection: it is stopping, or {_mismatch(settings)}"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _mismatch(settings: KafkaSettings) -> str:
    if settings.tls is None:
        return "its listener expects " + ("TLS" if settings.sasl else "TLS or SASL")
    if settings.sasl is None:
        return "its listener does not use TLS, or expects SASL or another client certificate"
    return "its listener does not use TLS, or expects another client certificate"


def _tls(error: BaseException, settings: KafkaSettings) -> str | None:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _HOSTNAME_MISMATCHES:
            return "has a certificate for another host name: connect by a name that it lists"
        if error.verify_code in _OUT_OF_DATE:
            return "has a certificate that has expired or is not yet valid"
        return (
            f"has a certificate that is not trusted ({error.verify_message}): "
            "set kafka.tls.ca_file to its authority"
        )
    if isinstance(error, ssl.SSLError) and error.reason:
        if "ALERT" not in error.reason or "PROTOCOL" in error.reason:
            return f"failed the TLS handshake ({error.reason}): does its listener use TLS?"
        if settings.tls and settings.tls.cert_file:
            return "refused the client certificate: kafka.tls.cert_file is expired or not trusted"
        return (
            "refused the TLS handshake: it likely wants a client certificate, kafka.tls.cert_file"
        )
    # aiokafka reads the first bytes of a TLS alert as the length of a response.
    if isinstance(error, asyncio.IncompleteReadError) and (error.expected or 0) >> 16 == _TLS_ALERT:
        return "expects TLS: set kafka.tls"
    return None


def _sasl(error: BaseException, settings: KafkaSettings) -> str | None:
    if settings.sasl is None:
        return None
    mechanism = settings.sasl.mechanism
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"does not offer {mechanism}: change kafka.sasl.mechanism"
    if isinstance(error, errors.IllegalSaslStateError):
        return "does not use SASL on this listener: remove kafka.sasl, or use another port"
    if isinstance(error, errors.SaslAuthenticationFailed):
        if mechanism == "AWS_MSK_IAM":
            return "refused the AWS identity: check its kafka-cluster:Connect right, and the region"
        if mechanism == "OAUTHBEARER":
            return "refused the OAUTHBEARER token: it has expired, or is for another audience"
        return f"refused the {mechanism} login: the user name or password is wrong"
    return None


def _network(error: BaseException) -> str | None:
    if isinstance(error, TimeoutError):
        return "does not answer: it is frozen or overloaded, or a firewall drops the packets"
    if isinstance(error, socket.gaierror):
        return "has a host name that does not resolve"
    # asyncio raises a bare OSError when it has tried several addresses of one name.
    if isinstance(error, ConnectionRefusedError) or (type(error) is OSError and not error.errno):
        return "refuses connections: it is down, or the address is wrong"
    if type(error) is OSError and error.errno:
        return f"cannot be reached: {os.strerror(error.errno)}"
    return None
