"""TLS and credentials, as the clients of Kafka and Redis take them."""

import ssl
from pathlib import Path
from typing import Any

from hybridcast_online.errors import HybridcastError
from streams.settings import Settings


def kafka_security(settings: Settings) -> dict[str, Any]:
    """Arguments for any client of kafka-python or aiokafka, which name them alike."""
    protocol = settings.kafka_security_protocol
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = tls_context(
            "KAFKA", settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file
        )
    if settings.kafka_password:
        options["sasl_mechanism"] = settings.kafka_sasl_mechanism or "PLAIN"
        options["sasl_plain_username"] = settings.kafka_username
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options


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


def tls_context(server: str, authority: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    """A context that verifies the server's certificate and name."""
    files = f"{authority} (HYBRIDCAST_{server}_CA_FILE)"
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            files = f"{certificate} and its key (HYBRIDCAST_{server}_CERT_FILE, HYBRIDCAST_{server}_KEY_FILE)"
            context.load_cert_chain(certificate, key, password="")  # With no password given, OpenSSL would prompt.
    except OSError as error:
        cause = "it is not valid, unencrypted PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise HybridcastError(f"Cannot use {files}: {cause}.") from None
    return context
