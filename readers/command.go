package readers

import (
	"reflect"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// Level is how much a command can do, and so how much a reader must allow for it to run.
type Level int

// The levels. Whatever cannot be undone, or can cut the agent off from the device, is Destructive.
const (
	None Level = iota
	Read
	Control
	Write
	Destructive
)

var levelNames = []string{"none", "read", "control", "write", "destructive"}

func (l Level) String() string { return levelNames[l] }

// MarshalText implements encoding.TextMarshaler.
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *Level) UnmarshalText(text []byte) error {
	name, err := schema.Choose(string(text), levelNames)
	*l = Level(max(slices.Index(levelNames, name), 0))
	return err
}

// Effect is what a command does to the conversation around it.
type Effect int

// The effects. Each also does what the one before it does.
const (
	Pauses      Effect = iota + 1 // inventory is stopped while it runs
	Reopens                       // it may change what Open found or set, so Open runs again
	Disconnects                   // the device restarts or goes away, so the link is opened again
)

// Command is the one declaration that validation, the catalogue and the reference all come from.
type Command struct {
	Name    string
	Level   Level  // the least that it needs; its arguments may raise it
	Codes   string // the manual's codes that it stands for, separated by spaces
	Summary string
	Effect  Effect
	Args    reflect.Type
	Result  reflect.Type

	run func(target, args any) (any, error)
}

// Nothing is the arguments or result of a command that has none.
type Nothing struct{}

// Declare returns a command that calls run on its driver.
//
// The fields of A are declared with the struct tags json, doc, default, range, len, enum and secret.
// A may also have these methods:
//
//	Check() error  // rules that span fields; returns a BadRequest
//	Level() Level  // what these particular arguments need
//	Secret() bool  // the exchange holds a secret that no field is tagged as
func Declare[D, A, R any](name string, level Level, codes, summary string, run func(D, A) (R, error)) Command {
	return Command{
		Name: name, Level: level, Codes: codes, Summary: summary,
		Args: reflect.TypeFor[A](), Result: reflect.TypeFor[R](),
		run: func(target, args any) (any, error) { return run(target.(D), args.(A)) },
	}
}

// That returns the command with an effect.
func (c Command) That(effect Effect) Command {
	c.Effect = effect
	return c
}

// Call is a command whose arguments have passed every check.
type Call struct {
	Level  Level // what it needs with these arguments
	effect Effect
	secret bool
	run    func(target any) (any, error)
}

// Prepare checks the arguments of a request, without touching the device.
func (c Command) Prepare(document map[string]any) (Call, error) {
	const mostProblems = 8
	filled := reflect.New(c.Args)
	if problems := schema.Fill(filled.Interface(), document, ""); problems != nil {
		var messages []string
		for _, p := range problems[:min(len(problems), mostProblems)] {
			messages = append(messages, p.Error())
		}
		return Call{}, BadRequest.Errorf("%s", strings.Join(messages, "; "))
	}
	args := filled.Elem().Interface()
	call := Call{
		Level: c.Level, effect: c.Effect, secret: schema.HasSecret(filled),
		run: func(target any) (any, error) { return c.run(target, args) },
	}
	if a, ok := args.(interface{ Check() error }); ok {
		if err := a.Check(); err != nil {
			return Call{}, err
		}
	}
	if a, ok := args.(interface{ Level() Level }); ok {
		call.Level = max(call.Level, a.Level())
	}
	if a, ok := args.(interface{ Secret() bool }); ok {
		call.secret = call.secret || a.Secret()
	}
	return call, nil
}

// Run calls the handler on target. A command for a device is run by Serve, as a Job.
func (c Call) Run(target any) (any, error) { return c.run(target) }
