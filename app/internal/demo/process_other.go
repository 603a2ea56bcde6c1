//go:build !linux

package demo

import "syscall"

// nodeAttributes leave the nodes in the demo's process group, since this system cannot
// end them with their parent.
func nodeAttributes() *syscall.SysProcAttr { return nil }

func sweeperAttributes() *syscall.SysProcAttr { return nil }
