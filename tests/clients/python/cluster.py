"""Uses redis-py's client for Redis Cluster, with its default settings. The argument is the port."""

import sys
from typing import Any

from redis import RedisCluster

client: Any = RedisCluster(host="127.0.0.1", port=int(sys.argv[1]))
names = [f"key:{number}" for number in range(100)]

assert [node.port for node in client.get_primaries()] == [int(sys.argv[1])]
assert client.cluster_info()["cluster_state"] == "ok"
assert client.cluster_keyslot("{a}b") == client.keyslot("a")
assert [node["slots"] for node in client.cluster_nodes().values()] == [[["0", "16383"]]]
assert len(client.cluster_shards()) == 1

assert client.sadd("{urls}:new", *names) == 100
assert len(set(client.srandmember("{urls}:new", 10))) == 10
assert (
    len(client.execute_command("DRAWPOP", "{urls}:new", 3, "INTO", "{urls}:taken")) == 3
)
assert client.scard("{urls}:taken") == 3

pipeline = client.pipeline()
for number, name in enumerate(names):
    pipeline.incrby(name, number)
assert pipeline.execute() == list(range(100))
assert client.mget_nonatomic(names) == [str(number).encode() for number in range(100)]
assert len(set(client.scan_iter("key:*"))) == 100

transaction = client.pipeline(transaction=True)
assert transaction.set("{t}a", 1).incr("{t}a").execute()[-1] == 2
assert client.eval("return redis.call('GET', KEYS[1])", 1, "{t}a") == b"2"
with client.lock("lock", timeout=10):
    assert client.exists("lock")

subscriber = client.pubsub()
subscriber.ssubscribe("news")
assert subscriber.get_sharded_message(timeout=10)["type"] == "ssubscribe"
assert client.spublish("news", "hello") == 1
assert subscriber.get_sharded_message(timeout=10)["data"] == b"hello"
