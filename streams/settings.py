"""Settings: from flags, then `HYBRIDCAST_*` variables, then a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.periods import Grid
from hybridcast_online.spec import Spec

DEFAULT_FILE = Path("hybridcast.toml")


class Settings(BaseSettings):
    """Each is described in docs/configuration.md. None stands for the default of the frequency or the broker."""

    model_config = SettingsConfigDict(env_prefix="HYBRIDCAST_", env_ignore_empty=True, extra="forbid", frozen=True)

    kafka: str = "127.0.0.1:9092"
    redis: str = Field("redis://127.0.0.1:6379/0", repr=False)
    prefix: str = Field("hybridcast", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$")
    partitions: int = Field(6, ge=1)
    session_timeout: float | None = Field(None, ge=1, le=1800)
    http_host: str = "127.0.0.1"
    http_port: int = Field(6066, ge=1, le=65535)

    frequency: str = "week"
    weekday: str = "monday"
    horizon: int | None = None
    season: int | None = None
    window: int | None = None

    max_record_bytes: int = Field(64 * 1024, ge=1)
    max_id_length: int = Field(256, ge=1)
    max_tags: int = Field(16, ge=0)
    max_signals: int = Field(8, ge=0)
    max_periods_ahead: int = Field(2, ge=0)
    max_file_bytes: int = Field(1024**3, ge=1)

    @field_validator("frequency", "weekday")
    @classmethod
    def _lower(cls, value: str) -> str:
        return value.lower()

    @field_validator("kafka")
    @classmethod
    def _host_ports(cls, value: str) -> str:
        servers = [server.strip() for server in value.split(",")]
        if not all(
            re.fullmatch(r"[^\s/@]+:\d{1,5}", server) and int(server.rpartition(":")[2]) < 65536 for server in servers
        ):
            raise ValueError("it must be host:port, or several with commas between")
        return ",".join(servers)

    @property
    def brokers(self) -> list[str]:
        return self.kafka.split(",")

    @property
    def redis_address(self) -> str:
        """Where Redis is, without the credentials."""
        url = urlsplit(self.redis)
        return url.netloc.rpartition("@")[2] or url.path

    @property
    def spec(self) -> Spec:
        return Spec.of(Grid(self.frequency, self.weekday), self.horizon, self.season, self.window)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"


def load_settings(file: Path | None = None, **flags: Any) -> Settings:
    """`file` defaults to hybridcast.toml in the working folder, if there is one. A flag of None was not given."""
    stored: dict[str, Any] = {}
    if file or DEFAULT_FILE.exists():
        file = file or DEFAULT_FILE
        try:
            stored = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise HybridcastError(f"Cannot read the settings in {file}: {error}.") from None
    if unknown := sorted(set(stored) - set(Settings.model_fields)):
        raise HybridcastError(f"{file} has {quoted(unknown[0])}, which is not a setting.")
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        settings = Settings(**{**stored, **EnvSettingsSource(Settings)(), **given})
    except ValidationError as error:
        first = error.errors()[0]
        name, cause = str(first["loc"][0]), first["msg"].removeprefix("Value error, ")
        raise HybridcastError(f"The setting {name} (HYBRIDCAST_{name.upper()}) is not valid: {cause}.") from None
    _ = settings.spec  # Refuses a bad frequency, weekday, horizon, season or window.
    return settings
