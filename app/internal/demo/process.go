package demo

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/app/internal/secret"
)

// process is a node.
type process struct {
	name, address string
	// log is the file that has its standard error.
	log string

	cmd      *exec.Cmd
	exited   chan struct{}
	expected atomic.Bool
}

func (p *process) start(program string, args []string, dir string, died func(error)) error {
	log, err := os.Create(p.log)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // The process has its own descriptor.
	p.cmd, p.exited = exec.Command(program, args...), make(chan struct{})
	p.cmd.Dir, p.cmd.Stderr, p.cmd.SysProcAttr = dir, log, nodeAttributes()
	p.cmd.Env = append(os.Environ(), secret.Variable+"=")
	started := make(chan error)
	go func() {
		defer close(p.exited)
		// The kernel kills the process when the thread that has started it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		if started <- err; err != nil {
			return
		}
		_ = p.cmd.Wait() // ProcessState tells.
		if !p.expected.Load() {
			died(fmt.Errorf("%s has ended (%v), and its last words were: %s", p.name, p.cmd.ProcessState, p.lastWords()))
		}
	}()
	return <-started
}

func (p *process) lastWords() string {
	log, _ := os.ReadFile(p.log) // Without it there are none.
	text := strings.TrimSpace(string(log))
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// kill is kill -9. It returns once the process is gone, and may be called again.
func (p *process) kill() {
	p.expected.Store(true)
	_ = p.cmd.Process.Kill() // It fails if the process is gone already.
	<-p.exited
}

// startSweeper leaves a shell behind that removes a directory if this process is killed, which
// ends the shell's input. Without a shell, the files then stay.
func startSweeper(dir string) (stop func()) {
	// The pause lets the nodes die first.
	sweeper := exec.Command("/bin/sh", "-c", `read line; sleep 1; rm -rf -- "$0"`, dir)
	sweeper.SysProcAttr = sweeperAttributes()
	if _, err := sweeper.StdinPipe(); err != nil || sweeper.Start() != nil {
		return func() {}
	}
	return func() {
		_ = sweeper.Process.Kill() // It fails if the shell is gone already.
		_ = sweeper.Wait()         // It reports the kill.
	}
}
