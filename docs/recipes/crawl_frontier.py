"""A crawl that loses no page when a worker dies. Argument: the server's port."""

import sys
from collections.abc import Callable

import redis

client = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]))
call: Callable[..., list[bytes]] = client.execute_command

# A real crawler would take a minute, and wait for ever with 0.
LEASE_MS, WAIT_MS = 300, 1000


def take() -> list[bytes]:
    """Leases pages in random order, which spreads the load over their hosts."""
    return call("DRAWPOP", "frontier", 16, "LEASE", "taken", LEASE_MS, "BLOCK", WAIT_MS)


def crawl() -> None:
    while pages := take():
        for page in pages:
            client.sadd("done", page)  # Stands for fetching and storing it.
            client.zrem("taken", page)


client.sadd("frontier", *(f"https://example.com/{number}" for number in range(100)))
take()  # This worker dies with its pages.
crawl()
assert not client.exists("frontier", "taken")
print("crawled:", client.scard("done"))
