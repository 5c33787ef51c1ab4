"""Learns to rank what users liked above what they didn't. Argument: the server's port."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable

import redis

client = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]))
call: Callable[..., list[bytes]] = client.execute_command

items = [f"item-{number}".encode() for number in range(200)]
liked = {f"user-{number}": items[number::20] for number in range(20)}
client.sadd("items", *items)
for user, theirs in liked.items():
    client.sadd(f"seen:{user}", *theirs)
scores: dict[tuple[str, bytes], float] = defaultdict(float)


def train(user: str, positive: bytes, negative: bytes) -> None:
    """Stands for one step of a pairwise ranking loss."""
    step = 0.1 / (1 + math.exp(scores[user, positive] - scores[user, negative]))
    scores[user, positive] += step
    scores[user, negative] -= step


for _ in range(5):
    for user, likes in liked.items():
        [positive] = call("DRAW", f"seen:{user}", 1)
        for negative in call("DRAW", "items", 20, "EXCEPT", f"seen:{user}"):
            assert negative not in likes
            train(user, positive, negative)

learnt = sum(max(items, key=lambda i: scores[user, i]) in liked[user] for user in liked)
print(f"liked above all others: {learnt} of {len(liked)} users")
