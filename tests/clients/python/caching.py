"""Reads through redis-py's client-side cache. The argument is the port."""

import sys
import time
from collections.abc import Callable

import redis
from redis.cache import CacheConfig

port = int(sys.argv[1])
writer = redis.Redis(host="127.0.0.1", port=port)
cached = redis.Redis(
    host="127.0.0.1", port=port, protocol=3, cache_config=CacheConfig()
)


def hits() -> int:
    return int(writer.info("stats")["keyspace_hits"])


def soon(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "the cache stays stale"
        time.sleep(0.001)


keys = [f"key:{number}" for number in range(20)]
writer.mset(dict.fromkeys(keys, "old"))
writer.sadd("proxies", "a")
assert [cached.get(key) for key in keys] == [b"old"] * 20
assert cached.smembers("proxies") == {b"a"}

before = hits()
assert [cached.get(key) for key in keys] == [b"old"] * 20
assert hits() == before

writer.mset(dict.fromkeys(keys, "new"))
soon(lambda: [cached.get(key) for key in keys] == [b"new"] * 20)
writer.pexpire("proxies", 20)
soon(lambda: not cached.smembers("proxies"))
writer.flushall()
soon(lambda: all(cached.get(key) is None for key in keys))
