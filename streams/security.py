"""TLS and credentials, as the clients of Kafka and Redis take them."""

import asyncio
from typing import Any

import aiokafka.abc
import aiokafka.conn
import aiokafka.errors
import kafka.errors
import kafka.net.sasl.oauth

from streams.settings import Settings
from streams.tls import tls_context
from streams.tokens import TokenError, tokens


def kafka_security(settings: Settings, blocking: bool = False) -> dict[str, Any]:
    """Arguments for a client of aiokafka, or with `blocking` for one of kafka-python."""
    protocol = settings.kafka_security_protocol
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = tls_context(
            "KAFKA", settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file
        )
    if settings.uses_tokens:
        options["sasl_mechanism"] = "OAUTHBEARER"  # MSK takes its signed tokens by this mechanism too.
        options["sasl_oauth_token_provider"] = (_BlockingProvider if blocking else _AsyncProvider)(settings)
    elif settings.kafka_password:
        options["sasl_mechanism"] = settings.kafka_sasl_mechanism or "PLAIN"
        options["sasl_plain_username"] = settings.kafka_username
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options


class _Provider:
    """A missing token is raised as a failed connection, which each client retries as it would an outage."""

    def __init__(self, settings: Settings) -> None:
        self._tokens, self._extensions = tokens(settings), settings.kafka_oauth_extensions

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._extensions.split(",")) if self._extensions else {}


class _AsyncProvider(_Provider, aiokafka.abc.AbstractTokenProvider):  # type: ignore[misc]
    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.token)
        except TokenError as error:
            raise aiokafka.errors.KafkaConnectionError(str(error)) from None


class _BlockingProvider(_Provider, kafka.net.sasl.oauth.AbstractTokenProvider):  # type: ignore[misc]
    def token(self) -> str:
        try:
            return self._tokens.token()
        except TokenError as error:
            raise kafka.errors.KafkaConnectionError(str(error)) from None


class _Authenticator(aiokafka.conn.OAuthAuthenticator):  # type: ignore[misc]
    """aiokafka's own takes the refusal of a token for success, and then gets errors for its requests.

    A broker refuses with a challenge, and reports the failure once that is acknowledged (RFC 7628, section 3.2.3).
    """

    async def step(self, payload: bytes | None) -> Any:
        return (b"\x01", True) if payload else await super().step(payload)


aiokafka.conn.OAuthAuthenticator = _Authenticator


def redis_security(settings: Settings) -> dict[str, Any]:
    """Arguments for redis-py, in addition to the URL."""
    files = settings.redis_ca_file, settings.redis_cert_file, settings.redis_key_file
    if any(files):
        tls_context("REDIS", *files)  # redis-py would report a bad file as a server that is away.
    options = {
        "username": settings.redis_username,
        "password": settings.redis_password and settings.redis_password.get_secret_value(),
        **dict(zip(("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"), files, strict=True)),
    }
    return {name: str(value) for name, value in options.items() if value}
