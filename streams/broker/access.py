"""Naming the Kafka ACL that is missing."""

from aiokafka import errors as aiokafka_errors
from kafka import errors

from hybridcast_online.errors import HybridcastError
from streams.settings import Settings

_TOPIC_DENIED = errors.TopicAuthorizationFailedError, aiokafka_errors.TopicAuthorizationFailedError
_GROUP_DENIED = errors.GroupAuthorizationFailedError, aiokafka_errors.GroupAuthorizationFailedError


class DeniedError(HybridcastError):
    """Kafka's ACLs do not allow something. A running worker waits until they do."""

    def __init__(self, settings: Settings, operation: str, resource: str) -> None:
        user = f"the user {settings.kafka_username}" if settings.kafka_username else "this client"
        super().__init__(f"{settings.kafka_name} needs an ACL that allows {user} to {operation} {resource}.")


def denial(error: BaseException, settings: Settings, operation: str) -> DeniedError | None:
    """Reword a client's refusal of `operation`, if that is what the error is. Its argument is the resource's name."""
    for kinds, resource in (_TOPIC_DENIED, "topic"), (_GROUP_DENIED, "group"):
        if isinstance(error, kinds):
            name = error.args[0] if error.args else f"{settings.prefix}.*"
            names = ", ".join(sorted(name)) if isinstance(name, set | list) else name
            return DeniedError(settings, operation, f"the {resource} {names}")
    return None
