"""A stand-in Schema Registry on loopback, with the routes that serializers and sketchd use."""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Registry:
    """Set ``failure`` to an HTTP status, or to "hang up", for an outage.

    Subjects in ``hidden`` are not found, nor are their schemas, as with Karapace's rights.
    """

    def __init__(self, authorization=None, tls=None):
        self.authorization = authorization
        self.failure = None
        self.has_guids = True
        self.hidden = set()
        self.serialized = {}
        self.requests = []
        self.schemas = []
        self.subjects = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, subject="subject", **more):
        """Register a schema, Avro by default, and return the prefix of its records."""
        text = schema if more.get("schemaType") == "PROTOBUF" else json.dumps(schema)
        entry = self._register(subject, {"schema": text, **more})
        return b"\0" + entry["id"].to_bytes(4)

    def _register(self, subject, body):
        body = {key: value for key, value in body.items() if value and value != "AVRO"}
        if body not in self.schemas:
            self.schemas.append(body)
        number = self.schemas.index(body) + 1
        versions = self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return self._entry(number) | {"subject": subject, "version": versions.index(number) + 1}

    def _entry(self, number):
        return self.schemas[number - 1] | {"id": number, "guid": str(uuid.UUID(int=number))}

    def answer(self, parts, query, body):
        number = None
        match parts:
            case ["subjects", subject, "versions"] | ["subjects", subject] if body:
                return 200, self._register(subject, body)
            case ["schemas", "types"]:
                return 200, ["AVRO", "JSON", "PROTOBUF"]
            case ["schemas", "ids", text]:
                number = int(text)
            case ["schemas", "guids", text] if self.has_guids:
                number = uuid.UUID(text).int
            case ["subjects", subject, "versions", version] if subject in self.subjects:
                number = self.subjects[subject][-1 if version == "latest" else int(version) - 1]
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        is_hidden = any(number in self.subjects.get(subject, ()) for subject in self.hidden)
        if is_hidden or not 0 < number <= len(self.schemas):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        entry = self._entry(number)
        if query.get("format") == ["serialized"]:
            entry["schema"] = self.serialized.get(number, entry["schema"])
        return 200, entry


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, address = self.server.registry, urlsplit(self.path)
        registry.requests.append(address.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if registry.failure == "hang up":
            return
        if registry.failure:
            status, answer = registry.failure, {"error_code": registry.failure}
        elif registry.authorization not in (None, self.headers.get("Authorization")):
            status, answer = 401, {"error_code": 401}
        else:
            parts = [unquote(part) for part in address.path.strip("/").split("/")]
            status, answer = registry.answer(
                parts, parse_qs(address.query), json.loads(body or "0")
            )
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass
