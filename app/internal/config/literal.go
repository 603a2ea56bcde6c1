package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"regexp"
	"strings"
)

// shellSyntax matches what a shell, systemd or Kubernetes would have replaced: a tilde at the start,
// $NAME, ${NAME} or $(NAME).
var shellSyntax = regexp.MustCompile(`^~[^/]*|\$(?:[A-Za-z_]\w*|\{[^}]*\}?|\([^)]*\)?)`)

// notExpanded returns an error if text has shell syntax, which ramkeep takes literally.
func notExpanded(text string) error {
	found := shellSyntax.FindString(text)
	if found == "" {
		return nil
	}
	return fmt.Errorf("it has %s, but ramkeep expands neither ~ nor variables", quote(found))
}

// CheckPath refuses a path with a ~ or a variable in it, unless something has that very name.
func CheckPath(path string) error {
	problem := notExpanded(path)
	if problem == nil {
		return nil
	}
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return fmt.Errorf("%w; write the path out in full, or create it first if this very name is meant", problem)
}

// CheckAddress refuses an address or URL with a variable in it, which no host can be called.
func CheckAddress(address string) error {
	withoutPassword := address[strings.LastIndexByte(address, '@')+1:]
	if problem := notExpanded(withoutPassword); problem != nil {
		return fmt.Errorf("%w; write the address out in full", problem)
	}
	return nil
}

// isPathKey leaves out the keys of other people's plug-ins, which may do their own expanding.
func isPathKey(key string) bool {
	inPluginTable := strings.Count(key, ".") > 1
	return key == "device.raw.path" || !inPluginTable && (strings.HasSuffix(key, "_file") || strings.HasSuffix(key, "_dir"))
}

func isAddressKey(key string) bool {
	return key == "cluster.superpeers" || key == "cluster.etcd" ||
		strings.HasPrefix(key, "node.") && strings.HasSuffix(key, "address")
}

// checkLiterals refuses shell syntax in a path or an address, and warns of it in any other text.
func (l *loader) checkLiterals(key string, value reflect.Value) error {
	if value.Kind() == reflect.Slice {
		for i := range value.Len() {
			if err := l.checkLiterals(key, value.Index(i)); err != nil {
				return err
			}
		}
	}
	if value.Kind() != reflect.String || notExpanded(value.String()) == nil {
		return nil
	}
	var err error
	switch text := value.String(); {
	case isAddressKey(key):
		err = CheckAddress(text)
	case isPathKey(key):
		err = CheckPath(text)
		l.warn(key, fmt.Sprintf("%v; the path %s exists, and is used as it is written", notExpanded(text), quote(text)))
	default:
		// The value is not shown, since a plug-in may keep a secret in it.
		l.warn(key, "it seems to have a ~ or a variable, but ramkeep expands neither, and takes it as it is written")
	}
	if err != nil {
		return l.errorAt(key, err)
	}
	return nil
}
