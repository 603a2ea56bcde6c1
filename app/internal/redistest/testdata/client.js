// Uses an empty ramkeep through ioredis. Arguments: host, port, number of masters.
const assert = require("node:assert/strict");
const Redis = require("ioredis");

const [host, port, masters] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const names = Array.from({ length: 100 }, (_, i) => `name:${i}`);

async function use(client) {
  const binary = Buffer.from([0, 255, 13, 10]);
  assert.equal(await client.set("binary", binary, "EX", 1000), "OK");
  assert.deepEqual(await client.getBuffer("binary"), binary);
  assert.ok((await client.pttl("binary")) > 0);
  assert.equal(await client.set("binary", "other", "NX"), null);
  assert.deepEqual(
    await client.pipeline().incr("{tag}a").append("{tag}b", "xy").mget("{tag}a", "{tag}c").exec(),
    [[null, 1], [null, 2], [null, ["1", null]]],
  );
  await Promise.all(names.map((name) => client.set(name, name)));
  assert.deepEqual(await Promise.all(names.map((name) => client.get(name))), names);
  await assert.rejects(client.hset("hash", "a", 1), /only strings/);
  await assert.rejects(client.multi().set("a", 1).exec(), /no transactions/);
  assert.equal(await client.exists("a"), 0);
  assert.equal(await client.del("binary", "{tag}a", "{tag}b", ...names), names.length + 3);
}

async function main() {
  const plain = new Redis(port, host);
  await use(plain);
  await plain.quit();

  const cluster = new Redis.Cluster([{ host, port }]);
  await use(cluster);
  assert.equal(cluster.nodes("master").length, masters);
  await cluster.quit();
  console.log("done");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
