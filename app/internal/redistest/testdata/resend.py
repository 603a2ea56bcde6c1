"""Plays a scenario of resend_test.go through redis-py. Arguments: host, port, scenario, counter, other name."""

import sys

import redis

host, port, scenario, counter, other = sys.argv[1:]
options = {"socket_timeout": 2} if scenario == "leaving" else {}
client = redis.Redis(host=host, port=int(port), **options)
client.echo("connected")

pipeline = client.pipeline(transaction=False)
if scenario == "pipelined":
    pipeline.get(other)
pipeline.incr(counter)
try:
    pipeline.execute(raise_on_error=False)
except redis.TimeoutError:
    assert scenario == "leaving"
