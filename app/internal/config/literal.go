package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
)

// shellSyntax matches what a shell, systemd or Kubernetes would have replaced: a tilde at the start,
// $NAME, ${NAME} or $(NAME).
var shellSyntax = regexp.MustCompile(`^~[^/]*|\$(?:[A-Za-z_]\w*|\{[^}]*\}?|\([^)]*\)?)`)

// strayCharacter matches what gets into a text unseen: the space of --set "key = value", the CR of a script with
// CRLF line ends, the tab that TOML makes of "C:\temp", or the quotes of a word processor.
var strayCharacter = regexp.MustCompile(`\p{Cc}|^[\pZ\p{Cf}\p{Pi}]|[\pZ\p{Cf}\p{Pf}]$`)

// notExpanded returns an error if text has shell syntax, which ramkeep takes literally.
func notExpanded(text string) error {
	found := shellSyntax.FindString(text)
	if found == "" {
		return nil
	}
	return fmt.Errorf("it has %s, but ramkeep expands neither ~ nor variables", quote(found))
}

// CheckPath refuses a path with a ~ or a variable in it, unless something has that very name. For a variable it is
// enough that the directory exists in whose name it stands.
func CheckPath(path string) error {
	problem := notExpanded(path)
	if problem == nil {
		return nil
	}
	if !strings.HasPrefix(path, "~") {
		for parent := filepath.Dir(path); strings.Count(parent, "$") == strings.Count(path, "$"); {
			path, parent = parent, filepath.Dir(parent)
		}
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

// checkLiterals refuses shell syntax in a path or an address, and warns of it in any other text. It also
// warns of stray characters.
func (l *loader) checkLiterals(key string, value reflect.Value) error {
	if value.Kind() == reflect.Slice {
		for i := range value.Len() {
			if err := l.checkLiterals(key, value.Index(i)); err != nil {
				return err
			}
		}
	}
	if value.Kind() == reflect.String && strayCharacter.MatchString(value.String()) {
		l.warn(key, "it has a control character, or white space or a typographic quote at one end, "+
			"and ramkeep takes that as a part of the value")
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
		l.warn(key, fmt.Sprintf("%v; that name exists, so %s is used as it is written", notExpanded(text), quote(text)))
	default:
		// The value is not shown, since a plug-in may keep a secret in it.
		l.warn(key, "it seems to have a ~ or a variable, but ramkeep expands neither, and takes it as it is written")
	}
	if err != nil {
		return l.errorAt(key, err)
	}
	return nil
}
