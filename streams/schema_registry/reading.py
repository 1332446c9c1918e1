"""Turning a framed record into plain JSON, so that nothing else needs to know its format."""

import struct
import time
from collections.abc import Callable
from functools import lru_cache

from hybridcast_online.errors import HybridcastError, RejectionError, quoted
from streams.schema_registry.avro_reader import AvroReader
from streams.schema_registry.client import Reference, RegistryClient, Schema, SchemaRegistryError
from streams.settings import Settings

HEADER = struct.Struct(">xi")  # A zero byte, which no JSON starts with, and the schema's id.
SCHEMAS_CACHED = 1000
MOST_REFERENCES = 100
RETRY_SECONDS = 2
# How the body of an output starts: with a brace in JSON, and with the version `v`, which is 1, in Avro.
_OUTPUT_STARTS = (b"{", b"\x02")

Waiting = Callable[[SchemaRegistryError], None]


class UnknownSchemaError(RejectionError):
    """The record is framed, and either the registry does not have its schema or no registry is set."""


def is_framed(payload: bytes) -> bool:
    return len(payload) >= HEADER.size and payload[0] == 0


class Unframer:
    """Fetches each schema once, and blocks while it does."""

    def __init__(self, settings: Settings) -> None:
        self.registry = RegistryClient(settings) if settings.schema_registry else None
        self._reader = lru_cache(SCHEMAS_CACHED)(self._fetch_reader)
        self._refused: dict[int, RejectionError] = {}

    def forget_refusals(self) -> None:
        """Call it whenever newer records have been fetched, since their producer may have registered a new id."""
        self._refused.clear()

    def as_json(self, payload: bytes, fields: tuple[str, ...] | None = None) -> bytes:
        """With `fields`, only those are kept of an Avro record.

        Raises RejectionError if the record is at fault, and SchemaRegistryError if the registry is.
        """
        if not is_framed(payload):
            return payload
        (schema_id,) = HEADER.unpack_from(payload)
        if refusal := self._refused.get(schema_id):
            raise refusal.with_traceback(None)
        try:
            reader = self._reader(schema_id, fields)
        except RejectionError as error:
            if len(self._refused) < SCHEMAS_CACHED:
                self._refused[schema_id] = error
            raise
        body = payload[HEADER.size :]
        return reader.as_json(body) if reader else body

    def _fetch_reader(self, schema_id: int, fields: tuple[str, ...] | None) -> AvroReader | None:
        """A JSON record needs no reader: its fields are checked as those of any other are."""
        if self.registry is None:
            raise UnknownSchemaError(
                "not_json", "The record is not JSON. If it is framed, set HYBRIDCAST_SCHEMA_REGISTRY to read it."
            )
        if schema_id < 0 or (schema := self.registry.by_id(schema_id)) is None:
            raise UnknownSchemaError("unknown_schema", f"The schema registry has no schema with the id {schema_id}.")
        if schema.kind == "JSON":
            return None
        if schema.kind not in (None, "AVRO"):
            raise RejectionError("bad_schema", f"The schema {schema_id} is {quoted(schema.kind)}, not Avro or JSON.")
        return AvroReader(_with_references(self.registry, schema, set()), fields)


def _with_references(registry: RegistryClient, schema: Schema, seen: set[Reference]) -> list[str]:
    """The texts of a schema and of all that it refers to, each after those that it needs."""
    texts = []
    for reference in schema.references or ():
        if reference in seen:
            continue
        seen.add(reference)
        if len(seen) > MOST_REFERENCES:
            raise RejectionError("bad_schema", f"The schema refers to more than {MOST_REFERENCES} others.")
        if (referred := registry.referred_to(reference)) is None:
            missing = f"version {reference.version} of {quoted(reference.subject)}"
            raise UnknownSchemaError("unknown_schema", f"The schema refers to {missing}, which the registry lacks.")
        texts += _with_references(registry, referred, seen)
    return [*texts, schema.text]


class OutputUnframer:
    """For the readers of output topics, on which plain and framed records may be mixed.

    With `waiting`, an outage of the registry is waited out: it is called with each failure, and may raise to give up.
    """

    def __init__(self, settings: Settings, waiting: Waiting | None = None) -> None:
        self._unframer, self._waiting = Unframer(settings), waiting
        self.forget_refusals = self._unframer.forget_refusals

    def as_json(self, value: bytes | None) -> bytes | None:
        """A withdrawal, or a record that no worker wrote, is returned as it is. So is one whose schema is unknown."""
        if value is None or not is_framed(value) or not value.startswith(_OUTPUT_STARTS, HEADER.size):
            return value
        if self._unframer.registry is None:
            raise HybridcastError("The outputs are framed for a schema registry; set HYBRIDCAST_SCHEMA_REGISTRY.")
        while True:
            try:
                return self._unframer.as_json(value)
            except RejectionError:
                return value
            except SchemaRegistryError as error:
                if self._waiting is None:
                    raise
                self._waiting(error)
                time.sleep(RETRY_SECONDS)
