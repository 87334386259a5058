package appenv

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/ttir-dds/ttir/internal/agent/fastxml"
	"github.com/ttir-dds/ttir/internal/atomicfile"
)

const (
	fastVariable2 = "FASTRTPS_DEFAULT_PROFILES_FILE"
	fastVariable3 = "FASTDDS_DEFAULT_PROFILES_FILE"
	// skipVariable keeps Fast DDS from loading the profile in the working folder.
	skipVariable = "SKIP_DEFAULT_XML_FILE"
)

// fastGeneration is where Fast DDS 2, or Fast DDS 3, looks for profiles.
type fastGeneration struct{ variable, otherVariable, workDirFile string }

var fastGenerations = []fastGeneration{
	{fastVariable2, fastVariable3, "DEFAULT_FASTRTPS_PROFILES.xml"},
	{fastVariable3, fastVariable2, "DEFAULT_FASTDDS_PROFILES.xml"},
}

// fastVariables writes the profiles, and returns the variables that Fast DDS reads.
func fastVariables(o Options, s *Settings) ([]Variable, error) {
	var own Settings
	variables, err := writeFastProfiles(o, &own)
	if rmw := o.Getenv("RMW_IMPLEMENTATION"); err != nil && rmw == "" {
		return nil, fmt.Errorf("%w (for a Cyclone DDS application, set RMW_IMPLEMENTATION=rmw_cyclonedds_cpp instead)", err)
	} else if err != nil && !strings.HasPrefix(rmw, "rmw_fast") {
		s.notef("Fast DDS applications will not use the agent: %v", err)
		return nil, nil
	}
	s.Client = own.Client
	// The two generations mostly read the same files.
	for _, note := range own.Notes {
		if !slices.Contains(s.Notes, note) {
			s.Notes = append(s.Notes, note)
		}
	}
	return variables, err
}

func writeFastProfiles(o Options, s *Settings) ([]Variable, error) {
	env := readFastEnvironment(o.Getenv)
	if err := env.refusal(); err != nil {
		return nil, err
	}
	user, skipReplaced := usersFastVariables(o.Getenv)
	variables, edit := o.rosVariablesToSet(), (*profileFile).manage
	if source := env.clientVariable(); source != "" {
		s.notef("%s is set, so a Fast DDS application runs as the client of that server; %s", source, clientAdvice)
		s.Client = true
		if o.Naming.Given == "" {
			return clientVariables(o, user, skipReplaced), nil
		}
		variables, edit = superClientVariables(o), (*profileFile).name
	}
	merge := !strings.HasPrefix(user[skipVariable], "1") && workDirHasParticipants(o.WorkDir)
	for _, g := range fastGenerations {
		sources := []string{user.profileFor(g)}
		if path, found := workDirProfile(o.WorkDir, g); merge && found {
			sources = append(sources, path)
			s.notef("%s is merged into the agent's profile, and %s is set; make the settings again in another working folder", path, skipVariable)
		}
		file, err := loadProfiles(sources, s)
		if err != nil {
			return nil, err
		}
		if err := edit(file, o, env, s); err != nil {
			return nil, err
		}
		path, err := file.write(o.ProfileDir, user.comments(g, merge))
		if err != nil {
			return nil, err
		}
		variables = append(variables, Variable{g.variable, path})
	}
	if merge {
		variables = append(variables, Variable{skipVariable, "1"})
	} else if skipReplaced {
		variables = append(variables, Variable{skipVariable, user[skipVariable]})
	}
	return variables, nil
}

const clientAdvice = "to make TTIR the server, start a node or an agent at that address with --discovery-server"

// clientVariables gives a client the user's own profiles back, in place of earlier settings. An observer is a super client.
func clientVariables(o Options, user fastOrigin, skipReplaced bool) (variables []Variable) {
	for _, g := range fastGenerations {
		if _, generated := readOrigin(o.Getenv(g.variable)); generated {
			variables = append(variables, Variable{g.variable, user[g.variable]})
		}
	}
	if skipReplaced {
		variables = append(variables, Variable{skipVariable, user[skipVariable]})
	}
	return append(variables, superClientVariables(o)...)
}

func superClientVariables(o Options) []Variable {
	if o.Observer {
		return []Variable{{"ROS_SUPER_CLIENT", "TRUE"}}
	}
	return nil
}

// name gives each participant profile the application's name, and changes nothing else.
func (f *profileFile) name(o Options, env fastEnvironment, s *Settings) error {
	profiles, standard := f.participants()
	if standard == nil {
		profiles = append(profiles, f.addDefaultParticipant())
	}
	for _, profile := range profiles {
		newFastParticipant(f, profile, o, env, s).name()
	}
	return nil
}

// manage points each participant profile at the agent. It refuses one that cannot
// work only if applications are likely to use it: a file may hold profiles for all sorts of them.
func (f *profileFile) manage(o Options, env fastEnvironment, s *Settings) error {
	profiles, standard := f.participants()
	var refusals []error
	for _, profile := range profiles {
		p := newFastParticipant(f, profile, o, env, s)
		s.Client = s.Client || profile == standard && p.isClient()
		err := p.manage()
		if err != nil && profile == standard {
			return err
		} else if err != nil {
			refusals = append(refusals, err)
		}
	}
	if standard == nil {
		if len(refusals) > 0 && len(refusals) == len(profiles) {
			return refusals[0]
		}
		if err := newFastParticipant(f, f.addDefaultParticipant(), o, env, s).manage(); err != nil {
			return err
		}
	}
	for _, err := range refusals {
		s.notef("applications that pick this profile will not use the agent: %v", err)
	}
	return nil
}

func (f *profileFile) write(dir string, comments []string) (string, error) {
	content := fastxml.Write(f.root, comments...)
	// Naming the file after its content lets applications with different settings share the folder.
	sum := sha256.Sum256(content)
	path := filepath.Join(dir, "fastdds-"+hex.EncodeToString(sum[:8])+".xml")
	mode := os.FileMode(0o644)
	if f.private {
		mode = 0o600
	}
	if err := atomicfile.WriteUnsynced(path, content, mode); err != nil {
		return "", fmt.Errorf("write the Fast DDS profile: %w; choose another folder with --profile-dir", err)
	}
	return filepath.Abs(path)
}

func child(parent *etree.Element, name string) *etree.Element {
	if e := parent.SelectElement(name); e != nil {
		return e
	}
	return parent.CreateElement(name)
}

func text(parent *etree.Element, path string) string {
	if e := parent.FindElement(path); e != nil {
		return strings.TrimSpace(fastxml.Text(e))
	}
	return ""
}
