"""Where iwsn keeps what it has compiled. Any of it may be deleted, and is then made again."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

_BESIDE_THE_CODE = Path(__file__).parent / "__pycache__"


def writable_cache(kind: str, digest: str, chosen: Path | None = None) -> Path | None:
    """A folder for what is made from the sources with this digest, if anywhere can be written."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for parent in filter(None, (chosen, _BESIDE_THE_CODE, users)):
        folder = parent / f"iwsn-{kind}-{digest[:16]}"
        with suppress(OSError):
            # The other places may serve other installations too.
            if parent == _BESIDE_THE_CODE and not folder.exists():
                for outdated in parent.glob(f"iwsn-{kind}-*"):
                    shutil.rmtree(outdated)
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None
