"""Write output files whole or not at all."""

import contextlib
import errno
import os
import secrets
from pathlib import Path

FilePath = str | os.PathLike[str]


def check_output(path: FilePath, *inputs: FilePath) -> None:
    """Call it before the work, so that the result is not lost to a slip of the pen."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(path) or not (os.path.exists(path) or target.parent.is_dir()):
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")
    if _is_stream(path):
        return
    if target.exists() and any(os.path.exists(item) and target.samefile(item) for item in inputs):
        raise ValueError(f"cannot write {path}: that is the model")
    if _is_protected(target) or _is_protected(target.parent):
        raise ValueError(f"cannot write {path}: permission denied")


def write_whole(path: FilePath, content: str | bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file as it was."""
    data = content.encode() if isinstance(content, str) else content
    if _is_stream(path):
        Path(path).write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if _is_protected(target):  # a rename would replace it all the same
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with open(partial, "xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _is_stream(path: FilePath) -> bool:
    """A pipe or a device, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _is_protected(path: Path) -> bool:
    return path.exists() and not os.access(path, os.W_OK)
