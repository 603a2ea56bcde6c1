//go:build linux

package clustertest

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/anishathalye/porcupine"
)

// null stands for Redis's null reply, and for the value of a key that does not exist. No client
// writes an empty value.
const null = ""

// command is what a client has seen of one Redis command on one key.
type command struct {
	// args has the command's name, its key, and then any value and options.
	args []string
	// outcome is done, refused or unknown. If it is done, result has the reply as text.
	outcome outcome
	result  string
	// pipeline is the same number for commands that were sent together, and 0 for none in particular.
	pipeline int64
	// call and reply are in microseconds.
	call, reply int64
	via         string
}

func (c command) name() string { return c.args[0] }
func (c command) key() string  { return c.args[1] }
func (c command) writes() bool { return c.name() != "GET" }

func (c command) hasOption(option string) bool {
	return c.name() == "SET" && slices.Contains(c.args[3:], option)
}

func (c command) String() string {
	return fmt.Sprintf("%d..%d %s: %s %q, in pipeline %d via %s",
		c.call, c.reply, strings.Join(c.args, " "), c.outcome, c.result, c.pipeline, c.via)
}

// run returns what Redis replies to the command if the key has the given value, and the key's next value.
func (c command) run(value string) (result, next string) {
	switch c.name() {
	case "GET":
		return value, value
	case "GETSET":
		return value, c.args[2]
	case "GETDEL":
		return value, null
	case "DEL":
		if value == null {
			return "0", null
		}
		return "1", null
	case "APPEND":
		next = value + c.args[2]
		return strconv.Itoa(len(next)), next
	case "INCR":
		number, err := strconv.Atoi(cmp.Or(value, "0"))
		if err != nil {
			return err.Error(), value
		}
		next = strconv.Itoa(number + 1)
		return next, next
	case "SET":
		result, next = "OK", c.args[2]
		if c.hasOption("NX") && value != null || c.hasOption("XX") && value == null {
			result, next = null, value
		}
		if c.hasOption("GET") {
			result = value
		}
		return result, next
	default:
		panic("the model lacks the command " + c.name())
	}
}

// keyStep is a command as the model sees it.
type keyStep struct {
	command
	// follows is the step of the same pipeline that must take effect first, if there is one.
	follows *keyStep
}

// keyState is the model of a key: its value, and the steps that led to it, the latest first.
type keyState struct {
	value    string
	step     *keyStep
	previous *keyState
}

func (s *keyState) hasTaken(step *keyStep) bool {
	for ; s != nil; s = s.previous {
		if s.step == step {
			return true
		}
	}
	return false
}

func (s *keyState) take(step *keyStep) (legal bool, next *keyState) {
	result, value := step.run(s.value)
	if step.outcome == done && result != step.result || step.follows != nil && !s.hasTaken(step.follows) {
		return false, s
	}
	return true, &keyState{value: value, step: step, previous: s}
}

var keyModel = porcupine.Model{
	Init: func() any { return new(keyState) },
	Step: func(state, input, _ any) (bool, any) { return state.(*keyState).take(input.(*keyStep)) },
	// Porcupine compares only states that were reached by the same set of steps.
	Equal: func(a, b any) bool { return a.(*keyState).value == b.(*keyState).value },
}

// stepsOf turns the history of one key into the model's steps. A refused command must have had no
// effect, so it is left out. A write of unknown outcome may take effect once, at any time after its
// call. If it never did, it fits at the very end.
func stepsOf(history []command) (steps []porcupine.Operation) {
	latest := map[int64]*keyStep{}
	for _, c := range history {
		step := &keyStep{command: c}
		switch {
		case c.outcome == done:
			if c.pipeline != 0 {
				step.follows = latest[c.pipeline]
				latest[c.pipeline] = step
			}
			steps = append(steps, porcupine.Operation{Input: step, Call: c.call, Return: c.reply})
		case c.outcome == unknown && c.writes():
			steps = append(steps, porcupine.Operation{Input: step, Call: c.call, Return: math.MaxInt64})
		}
	}
	return steps
}

// keysLinearizable returns an error about the first key whose history is not linearizable, or in
// which the commands of a pipeline took effect out of order.
func keysLinearizable(history []command) error {
	byKey := map[string][]command{}
	for _, c := range history {
		byKey[c.key()] = append(byKey[c.key()], c)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		steps := stepsOf(byKey[key])
		result, info := porcupine.CheckOperationsVerbose(keyModel, steps, patience)
		if result != porcupine.Ok {
			stuck := steps[firstMisfit(steps, info)].Input.(*keyStep)
			context := around(stuck.command, byKey[key], func(c command) bool { return c.reply <= stuck.reply })
			return fmt.Errorf("the history of key %s is %s:\n%s", key, result, context)
		}
	}
	return nil
}
