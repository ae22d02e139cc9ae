"""A broker with a listener for each way to connect, and the certificates and logins that fit."""

import base64
import json
import time

import trustme
from confluent_kafka.admin import (
    AclBinding,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from sketchd.kafka.settings import KafkaSettings
from tests.support.kafka import PATIENCE, Kafka
from tests.support.processes import LOOPBACK

USER = "alice"
PASSWORD = "s3cret-password"
KEY_PASSWORD = "s3cret-key-password"
SESSION_SECONDS = 2
LISTENERS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "BRIEF": "SASL_PLAINTEXT"}


def token(lifetime=3600):
    """An unsigned JWT, which Kafka's default validator accepts."""
    now = int(time.time())
    parts = [{"alg": "none"}, {"sub": USER, "iat": now - 7200, "exp": now + lifetime}]
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts)
    return "".join(f"{part.rstrip('=')}." for part in encoded)


def _key(leaf, password=None):
    encryption = serialization.NoEncryption()
    if password:
        encryption = serialization.BestAvailableEncryption(password.encode())
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption
    )


def write_certificates(directory):
    authority, other = trustme.CA(), trustme.CA()
    broker = authority.issue_cert(LOOPBACK)
    client = authority.issue_cert("client", common_name="client")
    stranger = other.issue_cert("stranger")
    files = {
        "ca.pem": authority.cert_pem.bytes(),
        "other-ca.pem": other.cert_pem.bytes(),
        "broker.pem": _key(broker) + broker.cert_chain_pems[0].bytes(),
        "client.pem": client.cert_chain_pems[0].bytes(),
        "client.key": _key(client, KEY_PASSWORD),
        "stranger.pem": _key(stranger) + stranger.cert_chain_pems[0].bytes(),
    }
    for name, content in files.items():
        (directory / name).write_bytes(content)


class SecureKafka(Kafka):
    """Anyone may do anything to a topic or group until it has an ACL."""

    def __init__(self, directory):
        self.directory = directory
        write_certificates(directory)
        module = "org.apache.kafka.common.security.{}LoginModule required {};".format
        plain = module("plain.Plain", f'user_{USER}="{PASSWORD}"')
        oauth = module("oauthbearer.OAuthBearer", 'unsecuredLoginStringClaim_sub="broker"')
        login = "listener.name.login."
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": directory / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": directory / "ca.pem",
            "listener.name.mutual.ssl.client.auth": "required",
            f"{login}sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            f"{login}plain.sasl.jaas.config": plain,
            f"{login}scram-sha-256.sasl.jaas.config": module("scram.Scram", ""),
            f"{login}scram-sha-512.sasl.jaas.config": module("scram.Scram", ""),
            f"{login}oauthbearer.sasl.jaas.config": oauth,
            "listener.name.brief.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.brief.plain.sasl.jaas.config": plain,
            "listener.name.brief.plain.connections.max.reauth.ms": SESSION_SECONDS * 1000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
        }
        super().__init__(directory, listeners=LISTENERS, properties=properties)

    def start(self):
        super().start()
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            credential = ScramCredentialInfo(mechanism, 4096)
            user = UserScramCredentialUpsertion(USER, credential, PASSWORD.encode())
            self.admin.alter_user_scram_credentials([user])[USER].result(PATIENCE)

    def allow(self, user, operation, kind, name):
        acl = AclBinding(kind, name, "LITERAL", f"User:{user}", "*", operation, "ALLOW")
        self.admin.create_acls([acl])[acl].result(PATIENCE)

    def on(self, listener, **more):
        """Settings for one listener. Files are named as from ``directory``."""
        section = {"bootstrap_servers": self.brokers[0].addresses[listener], **more}
        return KafkaSettings.model_validate(section, context={"directory": self.directory})
