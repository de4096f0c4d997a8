"""rosbag2's SQLite files, read without a write to the file or beside it."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import apsw

from ssl_slam.sources.bags.records import LARGEST, Damage, Entry

MAGIC = b"SQLite format 3\0"


class _WholePagesFile(apsw.VFSFile):
    def xFileSize(self) -> int:
        size, start = super().xFileSize(), self.xRead(18, 0)
        if not start.startswith(MAGIC):
            return size
        page = int.from_bytes(start[16:], "big")
        return size - size % (page if page > 1 else 65536)


class _WholePages(apsw.VFS):
    """Hides half a page at the end, which SQLite would fill with zeros and read as if whole."""

    def xOpen(self, name: Any, flags: Any) -> apsw.VFSFile:
        return _WholePagesFile(BASE_VFS, name, flags)


# Without locks, a database that is open only for reading can still take its log into account.
BASE_VFS = next((name for name in apsw.vfs_names() if name.endswith("-none")), "")
VFS = _WholePages("whole-pages", BASE_VFS)  # It is registered for as long as it lives.


def entries(path: Path) -> Iterator[Entry | Damage]:
    """Every message, in the order of the file."""
    try:
        with closing(_connect(path)) as database:
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
            topics = {key: (str(name), str(kind), str(form)) for key, name, kind, form in rows}
            query = "SELECT topic_id, timestamp, data FROM messages NOT INDEXED ORDER BY id"
            for key, time, data in database.execute(query):
                if key in topics and isinstance(time, int) and isinstance(data, bytes):
                    yield Entry(*topics[key], time, data)
                else:
                    yield Damage("a row is malformed")
    except apsw.Error as error:
        raise Damage("its database is incomplete or corrupt") from error


def _connect(path: Path) -> apsw.Connection:
    # A killed recorder leaves its last messages in a log, which an immutable database ignores.
    log = path.with_name(f"{path.name}-wal")
    options = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
    flags = apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI
    database = apsw.Connection(f"{path.resolve().as_uri()}?{options}", flags, "whole-pages")
    database.config(apsw.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1)
    database.config(apsw.SQLITE_DBCONFIG_ENABLE_VIEW, 0)  # A view could run for ever.
    database.limit(apsw.SQLITE_LIMIT_LENGTH, LARGEST)
    # The first lets a file be shorter than its header says. The second keeps the log's index in
    # memory, where it would be a file beside the bag.
    database.execute("PRAGMA writable_schema = ON").fetchall()
    database.execute("PRAGMA locking_mode = EXCLUSIVE").fetchall()
    return database
