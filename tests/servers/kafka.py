"""Apache Kafka from its Maven artefacts: one KRaft node on loopback."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from hybridcast_cli.processes import LOOPBACK, Child, free_ports, listens

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache"


def available():
    """macOS has a `java` that only says that there is none, so each tool is asked for its version."""
    return all(
        shutil.which(tool) and subprocess.run([tool, "-version"], capture_output=True).returncode == 0
        for tool in ("java", "mvn")
    )


def jars():
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Test processes run side by side.
        if not (folder / "complete").exists():
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={folder}"]
            subprocess.run(["mvn", "--quiet", "--batch-mode", "--file", POM, *goal], check=True)
            (folder / "complete").touch()
    return folder


@contextmanager
def apache_kafka(folder):
    """Yields the broker's address."""
    port, controller = free_ports(2)
    properties = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "listeners": f"PLAINTEXT://{LOOPBACK}:{port},CONTROLLER://{LOOPBACK}:{controller}",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@{LOOPBACK}:{controller}",
        "log.dirs": folder / "data",
        "auto.create.topics.enable": "false",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
    }
    config = folder / "server.properties"
    config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
    # No attach socket, and no second compiler competing with the tests for the CPU.
    java = ["java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+DisableAttachMechanism", "-cp", f"{jars()}/*"]
    format_storage = ["kafka.tools.StorageTool", "format", "-t", "aHlicmlkY2FzdC10ZXN0cw", "-c", config]
    subprocess.run([*java, *format_storage], check=True, capture_output=True)
    log = folder / "kafka.log"
    with closing(Child("Apache Kafka", [*java, "kafka.Kafka", str(config)], os.environ, log)) as broker:
        broker.wait_until(lambda: "Kafka Server started" in log.read_text() and listens(port))
        yield f"{LOOPBACK}:{port}"
