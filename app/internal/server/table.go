package server

var commands = newTable(
	family{"string", stringCommands},
	family{"generic", keyCommands},
	family{"chunk", chunkCommands},
	family{"ramkeep", operatorCommands},
	family{"connection", connectionCommands},
	family{"server", serverCommands},
	family{"cluster", clusterCommands},
	family{"", refusals},
)

var stringCommands = []command{
	{name: "get", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, serial: 1, run: (*session).get, summary: "Returns a value"},
	{name: "set", minArgs: 2, maxArgs: many, access: writes, keys: firstKey, grows: true, serial: 2, run: (*session).set,
		summary: "Sets a value, perhaps on a condition or with a deadline"},
	{name: "setnx", minArgs: 2, maxArgs: 2, access: writes, keys: firstKey, grows: true, run: (*session).setNX,
		summary: "Sets a value if the name is missing"},
	{name: "setex", minArgs: 3, maxArgs: 3, access: writes, keys: firstKey, grows: true, run: setExpiring("setex", seconds),
		summary: "Sets a value for some seconds"},
	{name: "psetex", minArgs: 3, maxArgs: 3, access: writes, keys: firstKey, grows: true, run: setExpiring("psetex", milliseconds),
		summary: "Sets a value for some milliseconds"},
	{name: "getset", minArgs: 2, maxArgs: 2, access: writes, keys: firstKey, grows: true, run: (*session).getSet,
		summary: "Sets a value, and returns the old one"},
	{name: "getdel", minArgs: 1, maxArgs: 1, access: writes, keys: firstKey, run: (*session).getDel,
		summary: "Deletes a name, and returns its value"},
	{name: "mget", minArgs: 1, maxArgs: many, access: reads, keys: everyKey, run: (*session).mget, summary: "Returns several values"},
	{name: "mset", minArgs: 2, maxArgs: many, tuple: 2, access: writes, keys: everyKey, grows: true, run: (*session).mset,
		summary: "Sets several values"},
	{name: "strlen", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: (*session).strlen,
		summary: "Returns a value's length"},
	{name: "append", minArgs: 2, maxArgs: 2, access: writes, keys: firstKey, grows: true, run: (*session).appendTo,
		summary: "Adds to the end of a value"},
	{name: "getrange", minArgs: 3, maxArgs: 3, access: reads, keys: firstKey, run: (*session).getRange,
		summary: "Returns a part of a value"},
	{name: "setrange", minArgs: 3, maxArgs: 3, access: writes, keys: firstKey, grows: true, run: (*session).setRange,
		summary: "Overwrites a part of a value"},
	{name: "incr", minArgs: 1, maxArgs: 1, access: writes, keys: firstKey, grows: true, run: increment(1),
		summary: "Adds 1 to an integer"},
	{name: "decr", minArgs: 1, maxArgs: 1, access: writes, keys: firstKey, grows: true, run: increment(-1),
		summary: "Takes 1 from an integer"},
	{name: "incrby", minArgs: 2, maxArgs: 2, access: writes, keys: firstKey, grows: true, run: increment(1),
		summary: "Adds to an integer"},
	{name: "decrby", minArgs: 2, maxArgs: 2, access: writes, keys: firstKey, grows: true, run: increment(-1),
		summary: "Takes from an integer"},
}

var keyCommands = []command{
	{name: "del", minArgs: 1, maxArgs: many, access: writes, keys: everyKey, run: (*session).del, summary: "Deletes names"},
	{name: "unlink", minArgs: 1, maxArgs: many, access: writes, keys: everyKey, run: (*session).del,
		summary: "Deletes names, as DEL does"},
	{name: "exists", minArgs: 1, maxArgs: many, access: reads, keys: everyKey, run: (*session).exists,
		summary: "Counts the names that exist"},
	{name: "touch", minArgs: 1, maxArgs: many, access: reads, keys: everyKey, run: (*session).exists,
		summary: "Counts names, as EXISTS does"},
	{name: "type", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: (*session).typeOf,
		summary: "Returns string, or none for a missing name"},
	{name: "scan", minArgs: 1, maxArgs: many, access: reads, run: (*session).scan,
		summary: "Returns the next names of the whole cluster"},
	{name: "keys", minArgs: 1, maxArgs: 1, access: reads, run: (*session).keys, summary: "Returns all names that match a pattern"},
	{name: "dbsize", access: reads, run: (*session).dbSize, summary: "Counts the names of the whole cluster"},
	{name: "flushdb", maxArgs: many, access: writes, run: (*session).flush, summary: "Deletes all names, as FLUSHALL does"},
	{name: "flushall", maxArgs: many, access: writes, run: (*session).flush, summary: "Deletes all names of the whole cluster"},
	{name: "expire", minArgs: 2, maxArgs: many, access: writes, keys: firstKey, run: expire("expire", seconds),
		summary: "Sets a deadline, in seconds from now"},
	{name: "pexpire", minArgs: 2, maxArgs: many, access: writes, keys: firstKey, run: expire("pexpire", milliseconds),
		summary: "Sets a deadline, in milliseconds from now"},
	{name: "expireat", minArgs: 2, maxArgs: many, access: writes, keys: firstKey, run: expire("expireat", unixSeconds),
		summary: "Sets a deadline, in Unix seconds"},
	{name: "pexpireat", minArgs: 2, maxArgs: many, access: writes, keys: firstKey, run: expire("pexpireat", unixMilliseconds),
		summary: "Sets a deadline, in Unix milliseconds"},
	{name: "persist", minArgs: 1, maxArgs: 1, access: writes, keys: firstKey, run: (*session).persist, summary: "Removes a deadline"},
	{name: "ttl", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: deadlineIn(seconds),
		summary: "Returns the seconds until a deadline"},
	{name: "pttl", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: deadlineIn(milliseconds),
		summary: "Returns the milliseconds until a deadline"},
	{name: "expiretime", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: deadlineIn(unixSeconds),
		summary: "Returns a deadline in Unix seconds"},
	{name: "pexpiretime", minArgs: 1, maxArgs: 1, access: reads, keys: firstKey, run: deadlineIn(unixMilliseconds),
		summary: "Returns a deadline in Unix milliseconds"},
	{name: "name.dump", minArgs: 1, maxArgs: many, access: reads, run: (*session).nameDump,
		summary: "Scans names with their values and deadlines"},
	{name: "name.restore", minArgs: 3, maxArgs: many, tuple: 3, access: writes, keys: everyKey, grows: true, run: (*session).nameRestore,
		summary: "Sets names with their values and deadlines"},
}

var chunkCommands = []command{
	{name: "chunk.create", minArgs: 1, maxArgs: many, access: writes, grows: true, run: (*session).chunkCreate,
		summary: "Adds chunks, and returns their IDs"},
	{name: "chunk.get", minArgs: 1, maxArgs: many, access: reads, run: (*session).chunkGet, summary: "Returns the values of chunks"},
	{name: "chunk.put", minArgs: 2, maxArgs: many, tuple: 2, access: writes, grows: true, run: (*session).chunkPut,
		summary: "Replaces the values of chunks"},
	{name: "chunk.restore", minArgs: 2, maxArgs: many, tuple: 2, access: writes, grows: true, run: (*session).chunkRestore,
		summary: "Sets chunks, creating the missing ones"},
	{name: "chunk.del", minArgs: 1, maxArgs: many, access: writes, run: (*session).chunkDel, summary: "Deletes chunks"},
	{name: "chunk.scan", minArgs: 1, maxArgs: many, access: reads, run: (*session).chunkScan, summary: "Returns the next chunk IDs"},
	{name: "chunk.sync", access: writes, run: (*session).chunkSync, summary: "Waits until all earlier writes are durable"},
	{name: "chunk.locate", minArgs: 1, maxArgs: 1, access: serving, run: (*session).chunkLocate,
		summary: "Returns the master of a chunk ID"},
	{name: "chunk.forward", minArgs: 1, maxArgs: 1, run: (*session).chunkForward,
		summary: "Turns forwarding to other masters on or off"},
}

var operatorCommands = []command{
	{name: "ramkeep.nodes", access: serving, run: (*session).nodes, summary: "Returns the addresses of the nodes that are up"},
	{name: "ramkeep.status", run: (*session).status, summary: "Describes nodes and zones in JSON"},
	{name: "ramkeep.migrate", minArgs: 3, maxArgs: 4, access: serving, run: (*session).migrate,
		summary: "Moves a zone, IDs or slots to a master"},
	{name: "ramkeep.drain", minArgs: 1, maxArgs: 1, access: serving, run: (*session).drain, summary: "Moves everything off a node"},
	{name: "ramkeep.undrain", minArgs: 1, maxArgs: 1, access: serving, run: (*session).undrain,
		summary: "Lets a drained node take zones again"},
	{name: "ramkeep.rebalance", access: serving, run: (*session).rebalance, summary: "Evens out the cluster"},
	{name: "ramkeep.rebuild", maxArgs: 1, run: (*session).rebuild, summary: "Works the metadata out from the logs"},
	{name: "ramkeep.acceptloss", minArgs: 1, maxArgs: 1, access: serving, run: (*session).acceptLoss,
		summary: "Revives a zone from its best replica"},
}

var connectionCommands = []command{
	{name: "ping", maxArgs: 1, access: serving, run: (*session).ping, summary: "Answers once the node can serve"},
	{name: "echo", minArgs: 1, maxArgs: 1, run: (*session).echo, summary: "Returns its argument"},
	{name: "hello", public: true, maxArgs: many, run: (*session).hello, summary: "Chooses the protocol's version"},
	{name: "auth", public: true, minArgs: 1, maxArgs: many, run: (*session).auth, summary: "Gives the password"},
	{name: "select", minArgs: 1, maxArgs: 1, run: (*session).selectDatabase, summary: "Chooses database 0, the only one"},
	{name: "reset", public: true, run: (*session).resetConnection, summary: "Makes the connection as it was at first"},
	{name: "quit", public: true, maxArgs: many, run: (*session).leave, summary: "Closes the connection"},
	{name: "client", minArgs: 1, maxArgs: many, subcommands: clientSubcommands, summary: "Tells of connections"},
}

var clientSubcommands = []command{
	{name: "id", run: (*session).clientID, summary: "Returns the connection's number"},
	{name: "getname", run: (*session).clientGetName, summary: "Returns the connection's name"},
	{name: "setname", minArgs: 1, maxArgs: 1, run: (*session).clientSetName, summary: "Names the connection"},
	{name: "setinfo", minArgs: 2, maxArgs: 2, run: (*session).clientSetInfo, summary: "Records the client's LIB-NAME or LIB-VER"},
	{name: "info", run: (*session).clientInfo, summary: "Describes the connection"},
	{name: "list", maxArgs: many, run: (*session).clientList, summary: "Describes the node's connections"},
	{name: "no-evict", minArgs: 1, maxArgs: 1, run: (*session).clientSwitch,
		summary: "Changes nothing, as only clients that have stalled are dropped"},
	{name: "no-touch", minArgs: 1, maxArgs: 1, run: (*session).clientSwitch,
		summary: "Changes nothing, as no times of access are kept"},
}

var serverCommands = []command{
	{name: "info", maxArgs: many, run: (*session).info, summary: "Describes the node"},
	{name: "time", run: (*session).clock, summary: "Returns the node's time"},
	{name: "config", minArgs: 1, maxArgs: many, subcommands: configSubcommands, summary: "Tells of settings"},
	{name: "command", maxArgs: many, subcommands: commandSubcommands, run: (*session).commandInfo, summary: "Describes the commands"},
}

var configSubcommands = []command{
	{name: "get", minArgs: 1, maxArgs: many, run: (*session).configGet,
		summary: "Returns the settings that match patterns, by Redis's names"},
}

var commandSubcommands = []command{
	{name: "count", run: (*session).commandCount, summary: "Counts the commands"},
	{name: "info", maxArgs: many, run: (*session).commandInfo, summary: "Returns the arity, flags and key positions of commands"},
	{name: "docs", maxArgs: many, run: (*session).commandDocs, summary: "Says what commands do"},
	{name: "list", maxArgs: many, run: (*session).commandList, summary: "Returns the names of commands"},
	{name: "getkeys", minArgs: 2, maxArgs: many, run: (*session).commandGetKeys, summary: "Picks the keys out of a command"},
}

var clusterCommands = []command{
	{name: "cluster", minArgs: 1, maxArgs: many, access: serving, subcommands: clusterSubcommands,
		summary: "Tells where the slots are"},
	{name: "readonly", run: (*session).ignore, summary: "Changes nothing, as masters answer all reads"},
	{name: "readwrite", run: (*session).ignore, summary: "Changes nothing, as masters answer all reads"},
}

var clusterSubcommands = []command{
	{name: "slots", run: (*session).clusterSlots, summary: "Returns each range of slots with its master"},
	{name: "shards", run: (*session).clusterShards, summary: "Returns each master with its slots"},
	{name: "nodes", run: (*session).clusterNodes, summary: "Describes the nodes that are up"},
	{name: "info", run: (*session).clusterInfo, summary: "Sums up the cluster's state"},
	{name: "keyslot", minArgs: 1, maxArgs: 1, run: (*session).clusterKeySlot, summary: "Returns a name's slot"},
	{name: "myid", run: (*session).clusterMyID, summary: "Returns the node's ID"},
}

// refusals have no family, so COMMAND does not offer them.
var refusals = []command{
	{name: "multi", maxArgs: many, run: (*session).multi},
	{name: "exec", run: (*session).exec},
	{name: "discard", run: (*session).discard},
	{name: "post", public: true, maxArgs: many, run: (*session).refuseHTTP},
	{name: "host:", public: true, maxArgs: many, run: (*session).refuseHTTP},
}
