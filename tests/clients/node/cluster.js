// Uses ioredis's client for Redis Cluster, with its default settings. The argument is the port.

import assert from "node:assert/strict";
import { once } from "node:events";
import { argv } from "node:process";
import { Cluster } from "ioredis";

const connect = () =>
  new Cluster([{ host: "127.0.0.1", port: Number(argv[2]) }]).on("error", assert.ifError);
const [client, subscriber] = [connect(), connect()];
const names = Array.from({ length: 100 }, (_, number) => `key:${number}`);

assert.equal(await client.sadd("set", names), 100);
assert.equal(client.nodes("master").length, 1);
assert.equal(new Set(await client.srandmember("set", 10)).size, 10);
assert.equal(/** @type {string[]} */ (await client.call("DRAW", "set", 3)).length, 3);
assert.deepEqual(
  await Promise.all(names.map((name, number) => client.incrby(name, number))),
  names.map((_, number) => number),
);
assert.deepEqual(await client.multi().set("{t}a", 1).incr("{t}a").exec(), [
  [null, "OK"],
  [null, 2],
]);

await subscriber.subscribe("news");
const [message] = await Promise.all([once(subscriber, "message"), client.publish("news", "hello")]);
assert.deepEqual(message, ["news", "hello"]);

await Promise.all([client.quit(), subscriber.quit()]);
