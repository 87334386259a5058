package appname

import (
	"regexp"
	"slices"
	"strings"
)

// interpreter tells which word of a command line is the script. Any other may be a secret,
// and a name goes to the whole network, so the first word that fits no pattern ends the search.
type interpreter struct {
	name *regexp.Regexp
	// An option stands alone, and valued takes the next word.
	option, valued, script *regexp.Regexp
}

func whole(pattern string) *regexp.Regexp { return regexp.MustCompile(`^(?:` + pattern + `)$`) }

var (
	loader = interpreter{whole(`ld(-linux.*|-musl.*)?\.so[0-9.]*`), whole(`--inhibit-cache`), whole(`--(library-path|preload|argv0)`), whole(`[^-].*`)}

	interpreters = []interpreter{
		loader,
		{whole(`python[0-9.]*`), whole(`-[bBdEiIOPqRsSuvx]+m?|-m|-[WX].+`), whole(`-[WX]`), whole(`[^-].*`)},
		{
			whole(`java`), whole(`-([DX]|agent|javaagent|verbose).*|-(jar|m|server|[de]s?a(:.*)?)|--module|--((add|enable)-.*|(class|module)-path=.*)`),
			whole(`-(p|cp|classpath)|--((class|module)-path|add-[a-z]+|enable-native-access)`), whole(`[^-@].*`),
		},
		// A program of one's own may well have one of these names, so only a file's ending makes it a script.
		{whole(`node|ruby|perl|dotnet|mono`), whole(`-.+`), whole(`-[Ir]|--require`), whole(`[^-].*\.([cm]?[jt]s|rb|pl|dll|exe)`)},
	}
)

func interpreterOf(program string) int {
	return slices.IndexFunc(interpreters, func(in interpreter) bool { return in.name.MatchString(program) })
}

// IsInterpreter reports whether a program only runs another, whose name says more.
func IsInterpreter(program string) bool { return interpreterOf(program) >= 0 }

// ProgramOf returns the program that a command line runs. For an interpreter that is its script, module or class, where that is certain.
func ProgramOf(argv []string) string {
	if len(argv) == 0 {
		return ""
	}
	program := baseName(argv[0])
	if i := interpreterOf(program); i >= 0 {
		switch rest := interpreters[i].fromScript(argv[1:]); {
		case len(rest) == 0:
		case interpreters[i] == loader:
			return ProgramOf(rest)
		default:
			program = baseName(strings.TrimRight(rest[0], "/"))
		}
	}
	return Clean(program)
}

// fromScript returns the script and its arguments, or nothing.
func (in interpreter) fromScript(arguments []string) []string {
	for i := 0; i < len(arguments); i++ {
		switch word := arguments[i]; {
		case in.valued.MatchString(word):
			i++
		case in.script.MatchString(word):
			return arguments[i:]
		case !in.option.MatchString(word):
			return nil
		}
	}
	return nil
}
