// Command example is ramkeep with one more Device, which keeps every log in two
// directories. docs/plugins.md walks through it.
package main

import (
	"example.com/ramkeep-mirror/mirror"

	"github.com/ramkeep/ramkeep/app"
)

func main() { app.Main(mirror.Plugin) }
