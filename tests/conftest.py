import os

import pytest

from benchmarks.fashion import DATA
from hybridcast_cli import embedded
from hybridcast_cli.processes import LOOPBACK, free_ports
from hybridcast_cli.simulation import simulate
from tests.samples import WEEKLY, states_of
from tests.servers import kafka
from tests.servers.deployment import Deployment
from training import holdout, trainer

NO_JAVA = "Java or Maven is missing"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Not allowed by --no-skips: {report.longrepr[2]}"
    return report


def pytest_terminal_summary(terminalreporter):
    if not kafka.available():
        terminalreporter.line(f"{NO_JAVA}: stream tests used the embedded broker, and none ran on Apache Kafka.")


@pytest.fixture(scope="session", autouse=True)
def no_outside_settings(tmp_path_factory):
    """No test may reach the deployment that a developer's variables or hybridcast.toml point at."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("HYBRIDCAST_")]:
            patch.delenv(name)
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The address of Apache Kafka, or of the embedded broker where that cannot run."""
    folder = tmp_path_factory.mktemp("broker")
    if kafka.available():
        with kafka.apache_kafka(folder) as address:
            yield address
    else:
        (port,) = free_ports(1)
        with embedded.tansu(port, folder):
            yield f"{LOOPBACK}:{port}"


@pytest.fixture(scope="session")
def apache_kafka():
    """For a test that the embedded broker cannot stand in for."""
    if not kafka.available():
        pytest.skip(f"needs Apache Kafka, and {NO_JAVA}")


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    (port,) = free_ports(1)
    with embedded.valkey(port, tmp_path_factory.mktemp("redis")):
        yield f"redis://{LOOPBACK}:{port}/0"


@pytest.fixture
def deployment(broker, redis_url, tmp_path):
    with Deployment(broker, redis_url, tmp_path) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def fashion():
    """The folder of the HERMES paper's 100 series."""
    if not (DATA / "fashion100").is_dir():
        pytest.skip(f"needs the real data: {DATA / 'fashion100'} is absent (set HYBRIDCAST_DATA)")
    return DATA / "fashion100"


@pytest.fixture(scope="session")
def simulated():
    return simulate(series=40, weeks=190, seed=1)


@pytest.fixture(scope="session")
def candidate(simulated):
    """`corrected`, trained on the simulated panel."""
    stretches, _ = holdout.sample(states_of(*simulated), WEEKLY)
    return trainer.train("corrected", stretches, WEEKLY, trainer.Run())


@pytest.fixture(scope="session")
def files(simulated, candidate, tmp_path_factory):
    """A folder with the simulated panel as counts.csv and signal.csv, and its model.bundle."""
    folder = tmp_path_factory.mktemp("files")
    for table, name in zip(simulated, ("counts.csv", "signal.csv"), strict=True):
        table.to_csv(folder / name, index=False)
    (folder / "model.bundle").write_bytes(candidate.bundle.data)
    return folder
