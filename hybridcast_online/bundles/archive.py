"""The container of bundles and saved forecasters: a zip file with a versioned JSON manifest."""

import io
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import TypeVar

import msgspec

from hybridcast_online.errors import FormatError, HybridcastError, quoted

MANIFEST = "manifest.json"

_Manifest = TypeVar("_Manifest")
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, msgspec.DecodeError, ValueError, OverflowError, EOFError, OSError, RuntimeError
)  # fmt: skip


class _Heading(msgspec.Struct):
    kind: str
    format: int


def pack(manifest: msgspec.Struct, files: dict[str, bytes]) -> bytes:
    """Zip a manifest and files. The same content always gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {MANIFEST: msgspec.json.format(msgspec.json.encode(manifest)), **files}.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def unpack(
    data: bytes, kind: str, version: int, schema: type[_Manifest], largest: float = math.inf
) -> tuple[_Manifest, dict[str, bytes]]:
    """The manifest and all files of an archive of this kind and format version, and of at most `largest` bytes."""
    if len(data) > largest:
        raise HybridcastError(f"The {kind} is larger than the limit of {largest:,} bytes.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # A file that is cut short would otherwise open as the last archive that is stored inside it.
            if min((entry.header_offset for entry in archive.infolist()), default=0):
                raise ValueError("it ends early")
            if sum(entry.file_size for entry in archive.infolist()) > min(20 * len(data), largest):
                raise ValueError("it unpacks to an implausible size")
            files = {entry.filename: _content(archive, entry) for entry in archive.infolist()}
        if MANIFEST not in files:
            raise ValueError("it has no manifest")
        heading = msgspec.json.decode(files[MANIFEST], type=_Heading)
        if (heading.kind, heading.format) == (kind, version):
            return msgspec.json.decode(files[MANIFEST], type=schema), files
    except _DAMAGE as error:
        cause = str(error).rstrip(".") or "it ends early"
        raise HybridcastError(f"The {kind} is damaged, or is no {kind} at all: {cause}.") from None
    if heading.kind != kind:
        raise HybridcastError(f"The file is a {quoted(heading.kind)}, not a {kind}.")
    raise FormatError(kind, heading.format, version)


def _content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # Only so is an entry never unpacked beyond the size that it states.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("its compression is not known")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def read_stored(path: str | os.PathLike[str], most: int = -1) -> bytes:
    """The file, or its first `most` bytes."""
    try:
        with Path(path).open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise HybridcastError(f"Cannot read {path}: {error.strerror}.") from None


def write_file(path: str | os.PathLike[str], data: bytes) -> None:
    """Write whole or not at all, so that a crash leaves the old file. Links, pipes and devices are written through."""
    target = Path(path)
    try:
        if target.is_symlink() or (target.exists() and not target.is_file()):
            target.write_bytes(data)
            return
        draft = target.with_name(f".{target.name}.{os.getpid()}.draft")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise HybridcastError(f"Cannot write {path}: {error.strerror}.") from None
