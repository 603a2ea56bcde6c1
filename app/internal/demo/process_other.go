//go:build !linux

package demo

import "syscall"

// nodeAttributes leave the nodes in the demo's process group, as nothing else here would end
// them with the terminal.
func nodeAttributes() *syscall.SysProcAttr { return nil }

func sweeperAttributes() *syscall.SysProcAttr { return nil }
