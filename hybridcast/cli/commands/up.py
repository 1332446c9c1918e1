"""`hybridcast up`."""

from contextlib import suppress
from pathlib import Path

from hybridcast import extras
from hybridcast.cli.console import note, result
from hybridcast.demo.embedded import Ports, embedded_stack
from streams.routes import dashboard_address
from streams.settings import Settings


def run(settings: Settings, kafka_port: int, redis_port: int, data_dir: Path, no_worker: bool) -> None:
    extras.require("The embedded stack", "embedded")
    ports = Ports(kafka_port, redis_port, None if no_worker else settings.http_port)
    with suppress(KeyboardInterrupt), embedded_stack(settings, ports, data_dir) as stack:
        note(f"The embedded topics live in memory and end with this process; state and bundles stay in {data_dir}.")
        note(f"In another terminal: {stack.addresses()}")
        if not no_worker:
            note(f"The dashboard is at {dashboard_address(stack.settings)}")
        result("ready")
        stack.run_forever()
