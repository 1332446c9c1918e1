"""The REST API of Confluent's Schema Registry, which other registries offer too. Every call blocks."""

from typing import Any, TypeVar
from urllib.parse import quote

import msgspec

from hybridcast_online.errors import HybridcastError, quoted
from streams.http_json import Answer, JsonService, UnansweredError
from streams.settings import Settings
from streams.tls import tls_context

# The registry's codes for a subject, a version and a schema that it does not have. Any other 404 comes from a wrong
# URL or from a proxy, and says nothing about the schema.
_NOT_FOUND = (40401, 40402, 40403)
_Parsed = TypeVar("_Parsed")


class SchemaRegistryError(HybridcastError):
    """The registry is away, or refuses a request. No record is at fault, so a worker waits."""


class Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class Schema(msgspec.Struct):
    text: str = msgspec.field(name="schema")
    kind: str | None = msgspec.field(name="schemaType", default=None)  # None means Avro.
    references: list[Reference] | None = None


class _Registered(msgspec.Struct):
    id: int


class RegistryClient:
    """Every method raises SchemaRegistryError unless the registry itself gives the answer."""

    def __init__(self, settings: Settings) -> None:
        assert settings.schema_registry
        self._url = settings.schema_registry.rstrip("/")
        self.name = f"the schema registry at {self._url} (HYBRIDCAST_SCHEMA_REGISTRY)"
        user, password = settings.schema_registry_username, settings.schema_registry_password
        files = settings.schema_registry_ca_file, settings.schema_registry_cert_file, settings.schema_registry_key_file
        credentials = (user, password.get_secret_value()) if user and password else None
        self._service = JsonService(tls_context("SCHEMA_REGISTRY", *files), credentials)

    def by_id(self, schema_id: int) -> Schema | None:
        return self._find(Schema, f"/schemas/ids/{schema_id}")

    def referred_to(self, reference: Reference) -> Schema | None:
        """Also finds a version that was soft-deleted, since old records still need it."""
        return self._find(Schema, f"{_subject(reference.subject)}/versions/{reference.version}?deleted=true")

    def register(self, subject: str, kind: str, text: str) -> int:
        """Return the schema's id. One that the subject has already needs no permission to write."""
        body = {"schema": text, "schemaType": kind}
        if found := self._find(_Registered, _subject(subject), body):
            return found.id
        answer = self._ask(f"{_subject(subject)}/versions", body)
        if answer.status in (403, 409, 422):
            cause = quoted(answer.fields.get("message", answer.status), 200)
            raise SchemaRegistryError(f"Cannot register the {kind} schema of {subject} with {self.name}: {cause}.")
        return self._parse(_Registered, answer).id

    def _find(self, wanted: type[_Parsed], path: str, body: dict[str, Any] | None = None) -> _Parsed | None:
        answer = self._ask(path, body)
        if answer.status == 404 and answer.fields.get("error_code") in _NOT_FOUND:
            return None
        return self._parse(wanted, answer)

    def _ask(self, path: str, body: dict[str, Any] | None) -> Answer:
        try:
            if body is None:
                return self._service.ask(self._url + path)
            return self._service.ask(
                self._url + path, msgspec.json.encode(body), "application/vnd.schemaregistry.v1+json"
            )
        except UnansweredError as cause:
            raise self._unusable(str(cause)) from None

    def _parse(self, wanted: type[_Parsed], answer: Answer) -> _Parsed:
        if answer.status in (401, 403):
            raise self._unusable(
                "it refused the user name and password, or needs them "
                "(HYBRIDCAST_SCHEMA_REGISTRY_USERNAME, HYBRIDCAST_SCHEMA_REGISTRY_PASSWORD)"
            )
        if answer.status != 200:
            raise self._unusable(f"it answered with the status {answer.status}")
        try:
            return msgspec.convert(answer.fields, wanted)
        except msgspec.ValidationError:
            raise self._unusable("its answer is not that of a registry") from None

    def _unusable(self, cause: str) -> SchemaRegistryError:
        return SchemaRegistryError(f"Cannot use {self.name}: {cause}.")


def _subject(name: str) -> str:
    return f"/subjects/{quote(name, safe='')}"
