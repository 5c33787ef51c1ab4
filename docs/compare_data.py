"""Checks that two servers hold the same data: `compare_data.py redis://old:6379 redis://new:6379`.

It compares every key's type, contents and deadline, in all databases, and exits with 1 if any
differ. Stop the writers first. Each value is read whole, and a key that expires meanwhile may
show as different.
"""

import sys
from typing import Any

from redis import Redis, ResponseError

READS: dict[bytes, tuple[str, ...]] = {
    b"string": ("GET",),
    b"list": ("LRANGE", "0", "-1"),
    b"set": ("SMEMBERS",),
    b"hash": ("HGETALL",),
    b"zset": ("ZRANGE", "0", "-1", "WITHSCORES"),
    b"stream": ("XRANGE", "-", "+"),
}


class Server:
    """One connection, whose replies are left as the server gives them."""

    def __init__(self, url: str) -> None:
        self.connection: Any = Redis.from_url(
            url, protocol=2
        ).connection_pool.get_connection()

    def call(self, *words: str | bytes | int) -> Any:
        self.connection.send_command(*words)
        return self.connection.read_response()

    def databases(self) -> set[int]:
        lines = self.call("INFO", "keyspace").decode().split()
        return {int(line[2:].split(":")[0]) for line in lines if line.startswith("db")}

    def keys(self) -> set[bytes]:
        cursor, found = b"0", set[bytes]()
        while True:
            cursor, keys = self.call("SCAN", cursor, "COUNT", 1000)
            found.update(keys)
            if cursor == b"0":
                return found

    def deadline(self, key: bytes) -> Any:
        try:
            return self.call("PEXPIRETIME", key)
        except ResponseError:
            return None  # Redis 6 can't tell.

    def field_deadlines(self, key: bytes, fields: list[bytes]) -> Any:
        try:
            return self.call("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
        except ResponseError:
            return [-1] * len(fields)  # Before Redis 7.4, no field has one.

    def groups(self, key: bytes) -> list[Any]:
        groups = [dict(pairs(group)) for group in self.call("XINFO", "GROUPS", key)]
        return [
            (
                group[b"name"],
                group[b"last-delivered-id"],
                self.call("XPENDING", key, group[b"name"]),
            )
            for group in groups
        ]

    def contents(self, key: bytes) -> tuple[bytes, Any]:
        kind = self.call("TYPE", key)
        if kind not in READS:
            return kind, None
        command, *arguments = READS[kind]
        value = self.call(command, key, *arguments)
        if kind == b"set":
            value = sorted(value)
        elif kind == b"zset":
            value = [(member, float(score)) for member, score in pairs(value)]
        elif kind == b"hash":
            value = sorted(
                zip(pairs(value), self.field_deadlines(key, value[::2]), strict=True)
            )
        elif kind == b"stream":
            value = (value, self.groups(key))
        return kind, value


def pairs(items: list[Any]) -> list[tuple[Any, Any]]:
    return list(zip(items[::2], items[1::2], strict=True))


def differs(old: Server, new: Server, key: bytes) -> bool:
    deadlines = {old.deadline(key), new.deadline(key)} - {None}
    return len(deadlines) > 1 or old.contents(key) != new.contents(key)


def main(old: Server, new: Server) -> int:
    compared = different = 0
    for db in sorted(old.databases() | new.databases()):
        old.call("SELECT", db)
        new.call("SELECT", db)
        for key in old.keys() | new.keys():
            compared += 1
            if differs(old, new, key):
                different += 1
                print(f"database {db}: {key!r} differs")
    print(f"{compared} keys compared, {different} differ")
    return 1 if different else 0


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(Server(sys.argv[1]), Server(sys.argv[2])))
