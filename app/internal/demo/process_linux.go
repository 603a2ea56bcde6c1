package demo

import "syscall"

// nodeAttributes keep Ctrl-C from the nodes, so that it is the demo that ends them, and let
// them die with the demo.
func nodeAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

func sweeperAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
