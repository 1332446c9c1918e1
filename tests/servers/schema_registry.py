"""A stand-in for Confluent's Schema Registry, with the part of its REST API that confluent-kafka's client uses."""

import json
from collections import defaultdict
from urllib.parse import unquote, urlsplit

from tests.servers.json_server import JsonServer


class SchemaRegistry(JsonServer):
    """It checks no compatibility. With `read_only`, it refuses new schemas."""

    def __init__(self, *arguments, **options):
        self.schemas, self.subjects, self.read_only = [], defaultdict(list), False
        super().__init__(*arguments, **options)

    def add(self, subject, schema, kind="AVRO", references=()):
        """Return the id of the schema, which is text or a value for JSON."""
        stored = _stored(schema if isinstance(schema, str) else json.dumps(schema), kind, references)
        if stored not in self.schemas:
            self.schemas.append(stored)
        if (schema_id := self.schemas.index(stored) + 1) not in self.subjects[subject]:
            self.subjects[subject].append(schema_id)
        return schema_id

    def answer(self, path, body):
        sent = body and json.loads(body)
        given = sent and (sent["schema"], sent.get("schemaType"), sent.get("references") or ())
        match [unquote(part) for part in urlsplit(path).path.split("/")[1:]]:
            case ["schemas", "ids", number]:
                return (200, self.schemas[int(number) - 1]) if 0 < int(number) <= len(self.schemas) else _absent(40403)
            case ["subjects", subject, "versions"] if sent:
                if self.read_only:
                    return 403, {"error_code": 40301, "message": "User is denied operation Write on Subject"}
                return 200, {"id": self.add(subject, *given)}
            case ["subjects", subject, "versions", number]:
                return self._version(subject, int(number))
            case ["subjects", subject] if sent:
                versions = [self.schemas[schema_id - 1] for schema_id in self.subjects[subject]]
                if _stored(*given) in versions:
                    return self._version(subject, versions.index(_stored(*given)) + 1)
                return _absent(40403 if versions else 40401)
        return _absent(404)

    def _version(self, subject, version):
        if not 0 < version <= len(self.subjects[subject]):
            return _absent(40402)
        schema_id = self.subjects[subject][version - 1]
        return 200, {"subject": subject, "version": version, "id": schema_id, **self.schemas[schema_id - 1]}


def _stored(text, kind, references):
    """Confluent's registry leaves out the type of an Avro schema, and an empty list of references."""
    fields = {"schema": text, "schemaType": None if kind == "AVRO" else kind, "references": list(references)}
    return {name: value for name, value in fields.items() if value}


def _absent(code):
    return 404, {"error_code": code, "message": "Not found"}
