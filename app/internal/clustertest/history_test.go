//go:build linux

package clustertest

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"

	"github.com/ramkeep/ramkeep/core"
)

type verb string

const (
	create verb = "CHUNK.CREATE"
	get    verb = "CHUNK.GET"
	put    verb = "CHUNK.PUT"
	del    verb = "CHUNK.DEL"
)

type outcome string

const (
	// done is an operation that has made or found its chunk, and missing one that has not.
	done    outcome = "done"
	missing outcome = "missing"
	// refused must have had no effect, and unknown may have one at any later time.
	refused outcome = "refused"
	unknown outcome = "unknown"
)

// operation is what a client has seen of one chunk in one command.
type operation struct {
	verb verb
	// id is 0 for a create that is not done.
	id core.ChunkID
	// value names what was written or read. No two writes have the same.
	value   string
	outcome outcome
	// call and reply are in microseconds.
	call, reply int64
	via         string
	// strays is how many creates may have made a chunk by the time of the reply, without
	// anybody learning its ID.
	strays int
}

func (o operation) String() string {
	return fmt.Sprintf("%d..%d %s %s: %s, via %s", o.call, o.reply, o.verb, o.value, o.outcome, o.via)
}

// register is the model of a chunk, which has no value while it does not exist.
type register struct {
	value string
	// strays counts those that it took to explain the history so far.
	strays int
}

func (r register) step(o operation) (legal bool, next register) {
	exists := r.value != ""
	switch {
	case o.outcome == missing:
		return !exists, r
	case o.verb == get:
		return r.value == o.value, r
	case o.verb == create:
		return !exists, register{o.value, r.strays}
	case o.outcome == unknown: // A delete. If it never happened, it goes last.
		return true, register{"", r.strays}
	case exists:
		return true, register{o.value, r.strays}
	default: // A stray must have taken the free ID.
		return r.strays < o.strays, register{o.value, r.strays + 1}
	}
}

var chunkModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) { return state.(register).step(input.(operation)) },
}

// byChunk settles the writes of unknown outcome, each of which would double the search. One
// whose value was read has happened by then. Any other changes no result, unless it is a
// delete or a create.
func byChunk(history []operation) map[core.ChunkID][]operation {
	firstRead := map[string]operation{}
	for _, o := range history {
		if first, seen := firstRead[o.value]; o.verb == get && o.outcome == done && (!seen || o.reply < first.reply) {
			firstRead[o.value] = o
		}
	}
	var strays []int64
	chunks := map[core.ChunkID][]operation{}
	for _, o := range history {
		switch read, seen := firstRead[o.value]; {
		case o.outcome == refused:
			continue
		case o.outcome != unknown:
		case o.verb == del:
			o.reply = math.MaxInt64
		case o.verb == create && seen:
			o.id, o.outcome, o.reply = read.id, done, max(o.call, read.reply)
		case o.verb == put && seen:
			o.outcome, o.reply = done, max(o.call, read.reply)
		case o.verb == create:
			strays = append(strays, o.call)
			continue
		default:
			continue
		}
		chunks[o.id] = append(chunks[o.id], o)
	}
	slices.Sort(strays)
	for _, operations := range chunks {
		for i, o := range operations {
			operations[i].strays, _ = slices.BinarySearch(strays, min(o.reply, math.MaxInt64-1)+1)
		}
	}
	return chunks
}

// linearizable returns an error about the first chunk whose history is not.
func linearizable(history []operation) error {
	chunks := byChunk(history)
	for _, id := range slices.Sorted(maps.Keys(chunks)) {
		var operations []porcupine.Operation
		for _, o := range chunks[id] {
			operations = append(operations, porcupine.Operation{Input: o, Call: o.call, Return: o.reply})
		}
		if result, info := porcupine.CheckOperationsVerbose(chunkModel, operations, patience); result != porcupine.Ok {
			return fmt.Errorf("the history of chunk %v is %s:\n%s", id, result, explain(history, operations, info))
		}
	}
	return nil
}

// explain lists what clients saw around the first operation on a chunk that fits no order.
func explain(history []operation, chunk []porcupine.Operation, info porcupine.LinearizationInfo) string {
	stuck := chunk[firstMisfit(chunk, info)].Input.(operation)
	related := slices.DeleteFunc(slices.Clone(history), func(o operation) bool {
		return o.id != stuck.id && (o.value != stuck.value || o.value == "")
	})
	return around(stuck, related, func(o operation) bool { return o.reply <= stuck.reply })
}

// firstMisfit returns the index of the operation that ends first, among those that are missing from
// the longest legal order.
func firstMisfit(operations []porcupine.Operation, info porcupine.LinearizationInfo) (index int) {
	var longest []int
	for _, partition := range info.PartialLinearizations() {
		for _, order := range partition {
			if len(order) > len(longest) {
				longest = order
			}
		}
	}
	earliest := int64(math.MaxInt64)
	for i, o := range operations {
		if o.Return <= earliest && !slices.Contains(longest, i) {
			index, earliest = i, o.Return
		}
	}
	return index
}

// around lists an entry that fits no order, between the entries of its history that are nearest to it.
func around[Entry fmt.Stringer](stuck Entry, history []Entry, isEarlier func(Entry) bool) string {
	const context = 12
	var before, after []string
	for _, entry := range history {
		if isEarlier(entry) {
			before = append(before, entry.String())
		} else {
			after = append(after, entry.String())
		}
	}
	before, after = before[max(len(before)-context, 0):], after[:min(len(after), context)]
	return strings.Join(slices.Concat(before, []string{"this fits no order: " + stuck.String()}, after), "\n")
}
