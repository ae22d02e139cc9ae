import ast
import datetime
import re
import ssl
from contextlib import suppress
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import sketchd
from sketchd.errors import UsageError
from sketchd.kafka.security import ssl_context
from sketchd.kafka.settings import TlsSettings
from tests.support.offline import plan_of

REST = "\nmonitors: {all: {type: count}}"
MSK = "b-1.shop.abc123.c2.kafka.eu-north-1.amazonaws.com:9098"


@pytest.mark.parametrize(
    ("servers", "more", "inherited", "region"),
    [
        (MSK, "", "us-east-1", "eu-north-1"),
        ("boot-abc.c1.kafka-serverless.ap-south-1.amazonaws.com:9098", "", "", "ap-south-1"),
        (MSK, "region: eu-west-3", "", "eu-west-3"),
        ("kafka.example:9098", "", "us-east-1", "us-east-1"),
    ],
)
def test_the_aws_region_is_given_or_found(monkeypatch, servers, more, inherited, region):
    monkeypatch.setenv("AWS_REGION", inherited)
    kafka = f"bootstrap_servers: '{servers}', tls: true, sasl: {{mechanism: aws_msk_iam, {more}}}"
    assert plan_of(f"kafka: {{{kafka}}}{REST}").config.kafka.aws_region == region


@pytest.mark.parametrize(
    ("yaml", "problem"),
    [
        ("kafka: {tls: true, sasl: {mechanism: AWS_MSK_IAM}}", "needs a region"),
        ("kafka: {sasl: {mechanism: AWS_MSK_IAM, region: eu-west-1}}", "needs `tls: true`"),
        ("kafka: {sasl: {mechanism: AWS_MSK_IAM, username: a}}", "username has no meaning"),
        ("kafka: {sasl: {mechanism: PLAIN, region: eu-west-1}}", "region has no meaning"),
        ("streams: {shop: {topics: a, topic_pattern: a}}", "not both"),
        ("streams: {shop: {topic_pattern: '*.orders'}}", "not a valid regular expression"),
    ],
)
def test_a_mistake_is_named(monkeypatch, yaml, problem):
    for name in ("AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(UsageError, match=problem):
        plan_of(yaml + REST)


def test_every_example_of_the_manual_is_valid(monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "kafka.md").read_text()
    for name in re.findall(r"\$\{(\w+)\}", page):
        monkeypatch.setenv(name, "given")
    examples = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    logins = [plan_of(example + REST).config.kafka.sasl for example in examples]
    assert "$ConnectionString" in [login.username for login in logins if login]


def certificate(name, key, authority_key, extension):
    def named(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        named("authority"), named(name), key.public_key(), len(name), now - day, now + day
    )
    signed = builder.add_extension(extension, False).sign(authority_key, hashes.SHA256())
    return signed.public_bytes(serialization.Encoding.PEM)


def shake_hands(client, server):
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = (
        client.wrap_bio(back, there, server_hostname="broker"),
        server.wrap_bio(there, back, True),
    )
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[0].getpeercert()


def test_an_authority_with_no_key_identifiers_is_trusted_on_every_python(tmp_path, monkeypatch):
    authority, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    ca, broker = tmp_path / "ca.pem", tmp_path / "broker.pem"
    ca.write_bytes(
        certificate("authority", authority, authority, x509.BasicConstraints(True, None))
    )
    names = x509.SubjectAlternativeName([x509.DNSName("broker")])
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(*form, serialization.NoEncryption())
    broker.write_bytes(private + certificate("broker", key, authority, names))
    server, create = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context
    server.load_cert_chain(broker)

    def as_in_python_3_13(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with pytest.raises(ssl.SSLCertVerificationError, match="Authority Key Identifier"):
        shake_hands(as_in_python_3_13(cafile=ca), server)
    assert shake_hands(ssl_context(TlsSettings(ca_file=ca)), server)


def test_only_the_protocol_package_imports_aiokafkas_internals():
    root, public = Path(sketchd.__file__).parent, {"aiokafka", "aiokafka.errors", "aiokafka.abc"}
    folders = {
        file.parent.relative_to(root).as_posix()
        for file in root.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in (getattr(node, "module", None) or "", *(each.name for each in node.names))
        if name.startswith("aiokafka") and name not in public
    }
    assert folders == {"kafka/protocol"}
