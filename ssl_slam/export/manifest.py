"""Which files in a folder we wrote, so that no others are ever replaced or removed."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

NAME = ".ssl-slam-manifest.json"

# By name, each content that is ours. There are two while a file is being replaced.
Manifest = Mapping[str, list[str]]


def digest(data: bytes) -> str:
    """By content, so that a file that the user has edited or swapped is theirs."""
    return hashlib.sha256(data).hexdigest()


def file_digest(path: Path) -> str:
    """The same, without holding the file in memory."""
    summed = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            summed.update(block)
    return summed.hexdigest()


def encode_manifest(manifest: Manifest) -> bytes:
    """The manifest's own file."""
    return json.dumps(manifest, indent=2).encode() + b"\n"


def own_files(folder: Path) -> Manifest:
    """The files that are still as we wrote them. A damaged manifest vouches for none."""
    try:
        listed = json.loads((folder / NAME).read_bytes())
        found = {name: _digest_of(folder, name) for name in listed}
        return {name: [each] for name, each in found.items() if each and each in listed[name]}
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def _digest_of(folder: Path, name: str) -> str | None:
    path = folder / name
    if path.is_symlink() or not path.is_file() or folder.resolve() not in path.resolve().parents:
        return None
    return file_digest(path)
