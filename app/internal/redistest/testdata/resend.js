// Plays a scenario of resend_test.go. Arguments: npm package, host, port, scenario, counter, other name.
const [library, host, port, scenario, counter, other] = process.argv.slice(2);

async function connect() {
  const exported = require(library);
  if (library === "ioredis") {
    return new exported.Redis(Number(port), host);
  }
  return exported.createClient({ socket: { host, port: Number(port) } }).connect();
}

async function main() {
  const client = await connect();
  await client.echo("connected");
  if (scenario === "leaving") {
    setTimeout(() => process.exit(0), 2000);
  }
  const pipeline = library === "ioredis" ? client.pipeline() : client.multi();
  if (scenario === "pipelined") {
    pipeline.get(other);
  }
  pipeline.incr(counter);
  await (library === "ioredis" ? pipeline.exec() : pipeline.execAsPipeline()).catch(() => {});
  await client.quit();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
