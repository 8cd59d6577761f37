"""The compile cache: a private folder of shared libraries that may be deleted at any time.

An entry is named KEY-CHECKSUM.so, or .npz for the instructions of a stage function. It appears by
one rename, so it is never seen half written, and the checksum exposes a damaged one.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
import warnings
from pathlib import Path

_ENTRY = re.compile(r"[0-9a-f]{32}-([0-9a-f]{32}\.(so|npz)|\w+\.part)")


def folder() -> Path:
    if chosen := os.environ.get("ALM_CACHE_DIR"):
        return Path(os.path.expanduser(chosen)).absolute()
    caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(caches), "alm").absolute()


def key(*parts: str) -> str:
    return _digest("\0".join(parts).encode())


def entries() -> list[Path]:
    try:
        return sorted(path for path in folder().iterdir() if _ENTRY.fullmatch(path.name))
    except OSError:
        return []


def find(key: str, suffix: str) -> Path | None:
    """An intact entry that nobody else could have written."""
    with contextlib.suppress(OSError):
        if _is_private(folder()):
            for path in folder().glob(f"{key}-*{suffix}"):
                if _is_private(path) and path.name == f"{key}-{_digest(path.read_bytes())}{suffix}":
                    return path
                path.unlink()
    return None


def store(key: str, built: Path) -> Path | None:
    """Copy a file into the cache. If that cannot be done: a warning, and None."""
    content = built.read_bytes()
    target = folder() / f"{key}-{_digest(content)}{built.suffix}"
    try:
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder()):
            raise PermissionError("other users can write to it")
        handle, partial = tempfile.mkstemp(".part", f"{key}-", folder())
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            os.replace(partial, target)
        finally:
            Path(partial).unlink(missing_ok=True)
    except OSError as error:
        message = f"the compile cache {folder()} is not usable ({error}); set ALM_CACHE_DIR"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return None
    return target


def clear() -> int:
    """Delete the entries, and nothing else in the folder. Returns how many there were."""
    found = entries()
    for path in found:
        path.unlink(missing_ok=True)
    return len(found)


def _is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
