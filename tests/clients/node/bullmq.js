// Has a BullMQ worker run delayed jobs, retries and a flow, and hears their events. The argument is
// the port.

import assert from "node:assert/strict";
import { argv } from "node:process";
import { setTimeout } from "node:timers/promises";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";

const options = { connection: { host: "127.0.0.1", port: Number(argv[2]) } };
const [queue, flows] = [new Queue("work", options), new FlowProducer(options)];
const events = new QueueEvents("work", { ...options, lastEventId: "0" });
/** @type {string[]} */
const heard = [];
events.on("delayed", ({ jobId }) => heard.push(`delayed ${jobId}`));
events.on("completed", ({ jobId }) => heard.push(`completed ${jobId}`));
events.on("failed", ({ jobId, failedReason }) => heard.push(`failed ${jobId}: ${failedReason}`));

const worker = new Worker(
  "work",
  async (job) => {
    if (job.attemptsMade < (job.data.failures ?? 0)) throw new Error("not yet");
    const parts = Object.values(await job.getChildrenValues());
    return parts.reduce((sum, part) => sum + part, job.data.value ?? 0);
  },
  { ...options, concurrency: 4 },
);
worker.on("error", assert.ifError);

// A delay
const sent = Date.now();
const late = await queue.add("late", { value: 1 }, { jobId: "late", delay: 300 });
assert.equal(await late.waitUntilFinished(events), 1);
assert.ok(Date.now() >= sent + 300);

// Retries
const retries = { attempts: 3, backoff: 10 };
const flaky = await queue.add("flaky", { value: 2, failures: 2 }, { jobId: "flaky", ...retries });
assert.equal(await flaky.waitUntilFinished(events), 2);
const broken = await queue.add("broken", { failures: 3 }, { jobId: "broken", ...retries });
await assert.rejects(broken.waitUntilFinished(events), /not yet/);

// A flow
const children = [1, 2, 3].map((value) => ({ name: "part", queueName: "work", data: { value } }));
const sum = await flows.add({ name: "sum", queueName: "work", data: { value: 10 }, children });
assert.equal(await sum.job.waitUntilFinished(events), 16);

// Events
while (!heard.includes(`completed ${sum.job.id}`)) await setTimeout(10);
assert.deepEqual(
  heard.filter((event) => /late|flaky|broken/.test(event)),
  [
    ...["delayed late", "completed late"],
    ...["delayed flaky", "delayed flaky", "completed flaky"],
    ...["delayed broken", "delayed broken", "failed broken: not yet"],
  ],
);
assert.deepEqual(await queue.getJobCounts("completed", "failed"), { completed: 6, failed: 1 });
await queue.trimEvents(0);

await Promise.all([worker, events, flows, queue].map((part) => part.close()));
