"""Has an RQ worker run jobs, keep their results, and retry failures. The argument is the port."""

import math
import subprocess
import sys
import time

from redis import Redis
from rq import Queue, Retry
from rq.results import Result

connection = Redis(port=int(sys.argv[1]))
queue = Queue(connection=connection)
jobs = [queue.enqueue(math.factorial, number) for number in range(5)]
dependent = queue.enqueue(math.sqrt, 16, depends_on=jobs)
failing = queue.enqueue(math.sqrt, -1, retry=Retry(max=2))

url = f"redis://127.0.0.1:{sys.argv[1]}"
worker = subprocess.Popen(
    [sys.executable, "-m", "rq.cli", "worker", "--url", url, "--logging_level", "FATAL"]
)
try:
    # This waits in `XREAD` for the worker.
    result = dependent.latest_result(timeout=40)
    deadline = time.monotonic() + 10
    while queue.finished_job_registry.count + queue.failed_job_registry.count < 7:
        assert time.monotonic() < deadline, "some jobs never ended"
        time.sleep(0.02)
finally:
    # RQ's own way to stop races with its subscriber thread, and now and then hangs, on Redis too.
    worker.kill()

assert result is not None and result.return_value == 4
assert [job.return_value() for job in jobs] == [1, 1, 2, 6, 24]
assert queue.finished_job_registry.count == 6
assert queue.failed_job_registry.get_job_ids() == [failing.id]
failure = failing.latest_result()
assert failure is not None and failure.type == Result.Type.FAILED
assert "ValueError" in str(failure.exc_string)
stored = queue.fetch_job(failing.id)
assert stored is not None and stored.retries_left == 0
