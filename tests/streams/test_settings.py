import pytest

from hybridcast_online import HybridcastError
from streams.settings import load_settings


def test_flags_beat_variables_and_variables_beat_the_file(tmp_path, monkeypatch):
    (tmp_path / "settings.toml").write_text('http_port = 1\nhorizon = 4\nweekday = "Sunday"\n')
    monkeypatch.setenv("HYBRIDCAST_HTTP_PORT", "2")
    monkeypatch.setenv("HYBRIDCAST_HORIZON", "13")
    settings = load_settings(tmp_path / "settings.toml", http_port=3)
    assert (settings.http_port, settings.spec.horizon, settings.spec.grid.weekday) == (3, 13, "sunday")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('horizon = "long"', "HYBRIDCAST_HORIZON"),
        ("horizon = 0", "horizon must be"),
        ('weekday = "funday"', "'funday' is not one of"),
        ('kafka = "broker"', "host:port"),
        ('prefix = "a*"', "HYBRIDCAST_PREFIX"),
        ("horzon = 4", "'horzon', which is not a setting"),
        ("horizon =", "Cannot read the settings"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, line, cause):
    (tmp_path / "settings.toml").write_text(line)
    with pytest.raises(HybridcastError, match=cause):
        load_settings(tmp_path / "settings.toml")
