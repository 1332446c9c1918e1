"""`hybridcast models`."""

from datetime import UTC, datetime
from pathlib import Path

from hybridcast.cli.console import note, result
from hybridcast.learning import serving_bundle
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.registry import DEFAULT_MODEL, usable_model
from hybridcast_online.predictor import Predictor
from streams.settings import Settings
from streams.storage.client import connect_redis
from streams.storage.registry import Registry
from streams.storage.stored_settings import deployed_spec

_ROW = "{:<16}  {:<11}  {:<17}  {:<20}  {:<13}  {}"


def show(settings: Settings) -> None:
    with connect_redis(settings) as client:
        registry = Registry(client, settings.prefix)
        serving = serving_bundle(registry, spec := deployed_spec(client, settings), note)
        entries = registry.index().entries
    if serving is None:
        note(f"No bundle is serving, so workers use {usable_model(DEFAULT_MODEL, spec)[0]}.")
    if entries:
        result(_ROW.format("bundle", "status", "model", "published", "trained until", "validation MASE"))
    standing = "refused"  # Whatever is newer than the serving bundle was passed over.
    for entry in entries:
        status = "rolled back" if entry.rolled_back else standing
        if serving and entry.id == serving.id:
            status, standing = "serving", "earlier"
        published = f"{datetime.fromtimestamp(entry.published, UTC):%Y-%m-%dT%H:%M:%SZ}"
        scores = ", ".join(f"{model} {score:.4f}" for model, score in entry.scores.items())
        result(_ROW.format(entry.id, status, entry.model, published, entry.trained_until or "-", scores or "-"))


def publish(settings: Settings, path: Path) -> None:
    bundle = Bundle.read(path)
    with connect_redis(settings) as client:
        Predictor(deployed_spec(client, settings), bundle)  # Refuses whatever a worker would.
        Registry(client, settings.prefix).publish(bundle)
    result(f"Published {bundle.manifest.model} as bundle {bundle.id}.")


def rollback(settings: Settings) -> None:
    with connect_redis(settings) as client:
        built_in, _ = usable_model(DEFAULT_MODEL, deployed_spec(client, settings))  # This also refuses a newer layout.
        entry = Registry(client, settings.prefix).rollback()
    result(f"Rolled back to {f'bundle {entry.id}' if entry else f'{built_in}, with no bundle'}.")
