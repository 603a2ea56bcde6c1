// Command ramkeep runs a node, and talks to one. See "ramkeep --help".
package main

import "github.com/ramkeep/ramkeep/app"

func main() {
	app.Main()
}
