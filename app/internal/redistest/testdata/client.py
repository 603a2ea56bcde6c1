"""Uses an empty ramkeep through redis-py. Arguments: host, port, number of masters."""

import sys

import redis
import redis.cluster

host, port, masters = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
names = [f"name:{i}" for i in range(100)]


def refusal(call):
    try:
        call()
    except redis.ResponseError as error:
        return str(error)
    raise AssertionError("the call has worked")


def use(client):
    assert client.ping()
    assert client.set("binary", b"\x00\xff\r\n", ex=1000)
    assert client.get("binary") == b"\x00\xff\r\n"
    assert 0 < client.ttl("binary") <= 1000
    assert client.set("binary", "other", nx=True) is None
    assert client.incrby("counter", 5) == 5
    assert client.mset({"{tag}a": 1, "{tag}b": 2})
    assert client.mget("{tag}a", "{tag}b", "{tag}c") == [b"1", b"2", None]

    pipeline = client.pipeline(transaction=False)
    for name in names:
        pipeline.set(name, name)
        pipeline.get(name)
    assert pipeline.execute()[1::2] == [name.encode() for name in names]
    assert set(client.scan_iter("name:*")) == {name.encode() for name in names}
    assert client.dbsize() == len(names) + 4
    assert client.delete("binary", "counter", "{tag}a", "{tag}b", *names) == len(names) + 4


plain = redis.Redis(host=host, port=port)
use(plain)
assert plain.info()["loading"] == 0
assert plain.config_get("appendonly") == {"appendonly": "yes"}
assert plain.client_setname("python") and plain.client_info()["name"] == "python"
assert "python" in [client["name"] for client in plain.client_list()]
assert "only strings" in refusal(lambda: plain.lpush("list", 1))
assert "transaction=False" in refusal(plain.pipeline().set("a", 1).incr("b").execute)
assert plain.exists("a", "b") == 0

cluster = redis.cluster.RedisCluster(host=host, port=port)
use(cluster)
assert len(cluster.get_primaries()) == masters
assert len(cluster.cluster_nodes()) == masters
print("done")
