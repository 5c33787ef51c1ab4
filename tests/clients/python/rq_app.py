"""Has an RQ worker run jobs, keep their results, and retry failures. The argument is the port."""

import logging
import math
import sys
from concurrent.futures import ThreadPoolExecutor

from redis import Redis
from rq import Queue, Retry, Worker
from rq.results import Result

logging.disable()
connection = Redis(port=int(sys.argv[1]))
queue = Queue(connection=connection)
jobs = [queue.enqueue(math.factorial, number) for number in range(5)]
dependent = queue.enqueue(math.sqrt, 16, depends_on=jobs)
failing = queue.enqueue(math.sqrt, -1, retry=Retry(max=2))

with ThreadPoolExecutor() as pool:
    # This waits in `XREAD` for the worker.
    awaited = pool.submit(dependent.latest_result, timeout=50)
    Worker([queue], connection=connection).work(burst=True)
    result = awaited.result()

assert result is not None and result.return_value == 4
assert [job.return_value() for job in jobs] == [1, 1, 2, 6, 24]
assert queue.finished_job_registry.count == 6
assert queue.failed_job_registry.get_job_ids() == [failing.id]
failure = failing.latest_result()
assert failure is not None and failure.type == Result.Type.FAILED
assert "ValueError" in str(failure.exc_string)
stored = queue.fetch_job(failing.id)
assert stored is not None and stored.retries_left == 0
