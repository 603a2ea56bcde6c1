package server

import (
	"context"
	"fmt"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	onlyStrings = "ramkeep stores only strings, and has no "

	errMulti = resp.ErrorReply("ERR " + onlyStrings + "transactions; nothing runs until EXEC or DISCARD. " +
		"Use a pipeline without MULTI, such as pipeline(transaction=False) in redis-py")
	errInTransaction = "ERR not run, since ramkeep has no transactions; send DISCARD, and then the command without MULTI"
	errExec          = resp.ErrorReply("EXECABORT Transaction discarded because ramkeep has no transactions; " +
		"none of its commands has run. Send them without MULTI")
)

// lacking says, for commands of Redis, which of its features they belong to.
var lacking = byCommand(map[string]string{
	"lists": "blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx lrange lrem " +
		"lset ltrim rpop rpoplpush rpush rpushx",
	"hashes": "hdel hexists hexpire hget hgetall hgetdel hgetex hincrby hincrbyfloat hkeys hlen hmget hmset hpersist " +
		"hpexpire hpttl hrandfield hscan hset hsetex hsetnx hstrlen httl hvals",
	"sets": "sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers smismember smove spop " +
		"srandmember srem sscan sunion sunionstore",
	"sorted sets": "bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard zinterstore " +
		"zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrangestore zrank zrem " +
		"zremrangebylex zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan " +
		"zscore zunion zunionstore",
	"streams": "xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange xsetid xtrim",
	"geospatial indexes": "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro " +
		"geosearch geosearchstore",
	"HyperLogLogs": "pfadd pfcount pfmerge",
	"scripts":      "eval eval_ro evalsha evalsha_ro fcall fcall_ro function script",
	"transactions": "unwatch watch",
	"pub/sub":      "psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe",
})

func byCommand(features map[string]string) map[string]string {
	table := map[string]string{}
	for feature, names := range features {
		for name := range strings.FieldsSeq(names) {
			table[name] = feature
		}
	}
	return table
}

// unknownCommand starts with Redis's words, by which clients learn what a server lacks.
func unknownCommand(name []byte, args [][]byte) string {
	if feature, ok := lacking[strings.ToLower(string(clip(name)))]; ok {
		return fmt.Sprintf("ERR unknown command '%s': %s%s", name, onlyStrings, feature)
	}
	var quoted strings.Builder
	for _, arg := range args {
		room := longestQuote - quoted.Len()
		if room <= 0 {
			break
		}
		fmt.Fprintf(&quoted, "'%s' ", quotable(arg[:min(len(arg), room)]))
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", quotable(name), &quoted)
}

// multi refuses what follows too. Clients send a whole transaction before they read a reply,
// and take an error to mean that none of it has run.
func (s *session) multi(context.Context, [][]byte) error {
	// A session that is not opened forms no series, so those need no check of their own.
	s.inTransaction, s.opened = true, false
	return errMulti
}

// passesTransaction reports whether a command, which may be nil, runs after a refused MULTI.
func passesTransaction(cmd *command) bool {
	if cmd == nil {
		return false
	}
	switch cmd.name {
	case "exec", "discard", "reset", "quit", "post", "host:":
		return true
	default:
		return false
	}
}

func (s *session) exec(context.Context, [][]byte) error {
	if !s.inTransaction {
		return resp.ErrorReply("ERR EXEC without MULTI")
	}
	s.inTransaction = false
	return errExec
}

func (s *session) discard(context.Context, [][]byte) error {
	if !s.inTransaction {
		return resp.ErrorReply("ERR DISCARD without MULTI")
	}
	s.inTransaction = false
	return s.replyOK(nil)
}
