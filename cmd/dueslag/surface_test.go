package main

import (
	"encoding/base64"
	"encoding/json"
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/sqlite"
	"github.com/dueslag/dueslag/kuvert"
)

var recordSurface = flag.String("record-surface", "", "write the surface to this `file`, for scripts/record-release")

// docs/releases.md says what to do when this fails.
func TestReleasedSurfaceIsKept(t *testing.T) {
	t.Parallel()
	today := surface{}
	today.addCommandLine(t)
	today.addInspections(t)
	today.addQuarantine(t)
	today.addReceivers(t)
	today.addForwardAndMetrics(t)
	today.addLibrary(t)
	if *recordSurface != "" {
		check(t, os.WriteFile(*recordSurface, []byte(strings.Join(slices.Sorted(maps.Keys(today)), "\n")+"\n"), 0o600))
		return
	}

	releases := must(filepath.Glob("../../test/released/*"))
	if len(releases) == 0 {
		t.Fatal("no release is recorded")
	}
	withReason := regexp.MustCompile(`^(.*\S) +# +\S`)
	for _, release := range releases {
		lost := slices.DeleteFunc(statements(t, release, "surface.txt"), func(fact string) bool { return today[fact] })
		for _, line := range statements(t, release, "surface-corrections.txt") {
			if match := withReason.FindStringSubmatch(line); match == nil {
				t.Errorf("a correction of %s gives no reason: %s", filepath.Base(release), line)
			} else if i := slices.Index(lost, match[1]); i < 0 {
				t.Errorf("a correction of %s matches no change: %s", filepath.Base(release), line)
			} else {
				lost = slices.Delete(lost, i, i+1)
			}
		}
		if len(lost) > 0 {
			t.Errorf("release %s has these, and they are gone or changed (see docs/releases.md):\n%s", filepath.Base(release), strings.Join(lost, "\n"))
		}
	}
}

// statements returns a file's lines, less the empty ones and the comments.
func statements(t *testing.T, dir, name string) (lines []string) {
	text, err := os.ReadFile(filepath.Join(dir, name))
	check(t, err)
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			lines = append(lines, line)
		}
	}
	return lines
}

// A surface is what programs can rely on, as one line for each fact.
// The facts are small, so that an addition changes none of them.
type surface map[string]bool

func (s surface) add(words ...string) { s[strings.Join(words, " ")] = true }

func (s surface) addCommandLine(t *testing.T) {
	a := &app{out: &results{w: io.Discard}, console: &console{w: io.Discard}}
	a.getenv = func(name string) string {
		if name != "DUESLAG_HELP" && name != "DUESLAG_VERSION" { // read, but not heeded
			s.add("variable", name)
		}
		return ""
	}
	s.add("variable", passwordVariable) // the only one without a flag
	root := a.rootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultVersionFlag()

	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		s.add("command", cmd.CommandPath())
		cmd.InitDefaultHelpFlag() // which also merges in the inherited flags
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			name := "flag " + cmd.CommandPath() + " --" + f.Name
			kind := f.Value.Type()
			if v, ok := f.Value.(*value[string]); ok && v.choices != nil {
				kind = "choice"
				for _, choice := range v.choices {
					s.add(name, "takes", choice)
				}
			}
			s.add(name, kind, fmt.Sprintf("default %q", f.DefValue))
			if f.Shorthand != "" {
				s.add(name, "is also", "-"+f.Shorthand)
			}
		})
		check(t, root.PersistentPreRunE(cmd, nil)) // reads the variables
		for _, sub := range cmd.Commands() {
			walk(sub)
		}
	}
	walk(root)
}

// addJSON adds the path and type of every field in a series of documents.
func (s surface) addJSON(t *testing.T, source, documents string) {
	for decoder := json.NewDecoder(strings.NewReader(documents)); decoder.More(); {
		var document any
		check(t, decoder.Decode(&document))
		s.addValue("json "+source+" $", document)
	}
}

// addValue passes over null, which says nothing of a field's type.
func (s surface) addValue(path string, v any) {
	switch v := v.(type) {
	case map[string]any:
		s.add(path, "object")
		for name, member := range v {
			s.addValue(path+"."+name, member)
		}
	case []any:
		s.add(path, "array")
		for _, item := range v {
			s.addValue(path+"[]", item)
		}
	case string:
		s.add(path, "string")
	case float64:
		s.add(path, "number")
	case bool:
		s.add(path, "boolean")
	}
}

// fullMessage has every element of the schema, and every kind of payload.
func fullMessage() *kuvert.Haendelsesbesked {
	h := must(kuvert.Decode(must(os.ReadFile("../../kuvert/testdata/full.xml"))))
	h.Beskeddata = append(h.Beskeddata, kuvert.Beskeddata{Payloads: []kuvert.Payload{kuvert.Base64Payload([]byte{0}, "application/pdf", "Binary")}})
	return h
}

func (s surface) addInspections(t *testing.T) {
	u, _, files := connected(t)
	full := u.write("full.xml", encoded(fullMessage()))
	s.addJSON(t, "decode", u.run(0, "decode", full).stdout.String())

	const privileges = `<PrivilegeList><PrivilegeGroup Scope="12345678"><Privilege>http://example.test/roles/Modtag/1</Privilege>` +
		`<Constraint Name="http://example.test/constraints/Unknown/1">x</Constraint></PrivilegeGroup></PrivilegeList>`
	tokenFile := u.write("token.xml", `<Assertion><AttributeStatement><Attribute Name="dk:gov:saml:attribute:Privileges_intermediate"><AttributeValue>`+
		base64.StdEncoding.EncodeToString([]byte(privileges))+`</AttributeValue></Attribute></AttributeStatement></Assertion>`)
	for _, file := range []string{files.Token, tokenFile} {
		s.addJSON(t, "token", u.run(0, "token", "--json", file).stdout.String())
	}

	for _, agreements := range []string{"--aftaler=" + u.aftaler("modtag", testType), "--from-token=" + tokenFile} {
		s.addJSON(t, "scope", u.run(1, "scope", "--json", agreements, full).stdout.String())
	}
	s.addJSON(t, "scope (invalid message)", u.run(1, "scope", "--json", "--from-token", tokenFile, u.write("cut.xml", "<cut")).stdout.String())
}

func (s surface) addQuarantine(t *testing.T) {
	u := newUser(t)
	u = u.with("DUESLAG_STORE", u.path("inbox.db"))
	entry := beskedfordeler.Entry{
		ID: beskedfordeler.Key{1}, Dueslag: bftest.DefaultDueslag, Key: beskedfordeler.Key{2}, BeskedID: testType,
		Reason: beskedfordeler.ReasonCheck, Detail: "x", Received: time.Now(), Body: []byte("x"),
		Properties: beskedfordeler.Properties{
			MessageID: "x", CorrelationID: "x", ContentType: "x", ContentEncoding: "x", Type: "x", AppID: "x", UserID: "x", ReplyTo: "x",
			Expiration: "1", DeliveryMode: 2, Priority: 1, Timestamp: time.Now(), Headers: map[string]string{"NAME": "x"},
		},
	}
	store := must(sqlite.Open(t.Context(), u.path("inbox.db")))
	defer store.Close()
	check(t, store.Quarantine().Put(t.Context(), entry))
	s.addJSON(t, "quarantine list", u.run(0, "quarantine", "list", "--json").stdout.String())
	s.addJSON(t, "quarantine show", u.run(0, "quarantine", "show", "--json", entry.ID.String()).stdout.String())
}

func (s surface) addReceivers(t *testing.T) {
	u, server, _ := connected(t)
	server.Publish(fullMessage())
	drain := u.run(0, "consume", "--drain", "--log-format", "json")
	s.addJSON(t, "consume", drain.stdout.String())
	s.addJSON(t, "consume (summary in the log)", drain.await(&drain.stderr, `.*"msg":"drained".*`))

	listen := newUser(t).start("listen", "--addr", "127.0.0.1:0", "--trust-proxy")
	base := listen.await(&listen.stderr, `url=(http:\S+)`)
	for _, path := range []string{"/", "/any/path"} {
		reply, err := http.Post(base+path, "application/xml", strings.NewReader(encoded(fullMessage())))
		check(t, err)
		reply.Body.Close()
		s.add("route listen POST", path, reply.Status)
	}
	listen.stop()
	s.addJSON(t, "listen", listen.exits(0).stdout.String())
}

func (s surface) addForwardAndMetrics(t *testing.T) {
	u, server, _ := connected(t)
	first := make(chan *http.Request, 1)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case first <- r.Clone(t.Context()):
		default:
			w.WriteHeader(http.StatusBadRequest) // for the labels of a failure
		}
	}))
	defer receiver.Close()
	consume := u.start("consume", "--forward", receiver.URL, "--metrics", "127.0.0.1:0")
	defer consume.stop()
	base := consume.await(&consume.stderr, `metrics=(\S+)/metrics`)
	server.Publish(fullMessage())
	server.Publish(newMessage())

	bothCounted := regexp.MustCompile(`"handled".*\} 1\n(?s:.*)"quarantined".*\} 1\n`)
	eventually(t, "both messages to be counted", func() bool {
		_, page := get(t, base+"/metrics")
		return bothCounted.MatchString(page)
	})
	_, page := get(t, base+"/metrics") // anew, since a page is not read at one instant
	for _, metric := range regexp.MustCompile(`(?m)^# TYPE ((?:dueslag|messaging)_.*)`).FindAllStringSubmatch(page, -1) {
		s.add("metric", metric[1])
	}
	label := regexp.MustCompile(`(\w+)="`)
	for _, series := range regexp.MustCompile(`(?m)^((?:dueslag|messaging)_\w+)\{(.*)\}`).FindAllStringSubmatch(page, -1) {
		for _, name := range label.FindAllStringSubmatch(series[2], -1) {
			s.add("metric", series[1], "has the label", name[1])
		}
	}
	for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
		status, _ := get(t, base+path)
		s.add("route --metrics GET", path, fmt.Sprint(status, " ", http.StatusText(status)))
	}

	request := <-first
	s.add("forward", request.Method, request.Header.Get("Content-Type"))
	request.Header.Del("Accept-Encoding") // net/http's own
	for name := range request.Header {
		s.add("forward header", name)
	}
}

// addLibrary adds what decides the JSON of each exported type and is hidden
// from apidiff: its tags, and whether it marshals itself.
func (s surface) addLibrary(t *testing.T) {
	const module = "github.com/dueslag/dueslag/"
	notForUsers := regexp.MustCompile(`/(test|examples|internal)(/|$)`)
	public := slices.DeleteFunc(goList(t, "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, module+"..."), notForUsers.MatchString)
	for _, pair := range goList(t, append([]string{"-export", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, export, _ := strings.Cut(pair, " ")
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(export) }).Import(path)
		check(t, err)
		for _, typeName := range pkg.Scope().Names() {
			if object, ok := pkg.Scope().Lookup(typeName).(*types.TypeName); ok && object.Exported() && !types.IsInterface(object.Type()) {
				s.addType("type "+strings.TrimPrefix(path, module)+"."+typeName, object.Type())
			}
		}
	}

	h := fullMessage()
	s.addJSON(t, "kuvert.Haendelsesbesked", string(must(json.Marshal(h))))
	s.addJSON(t, "kuvert.Leveranceinformation", string(must(json.Marshal(h.Beskedkuvert.Leveranceinformation))))
}

func goList(t *testing.T, args ...string) []string {
	list := exec.CommandContext(patient(t), "go", append([]string{"list"}, args...)...)
	list.Stderr = t.Output()
	output, err := list.Output()
	check(t, err)
	return strings.Split(strings.TrimSpace(string(output)), "\n")
}

func (s surface) addType(name string, typ types.Type) {
	for _, method := range []string{"MarshalJSON", "MarshalText"} {
		if types.NewMethodSet(types.NewPointer(typ)).Lookup(nil, method) != nil {
			s.add(name, "is written by", method)
			return
		}
	}
	s.add(name, "is written by encoding/json")
	if fields, ok := typ.Underlying().(*types.Struct); ok {
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				s.add(name+"."+field.Name(), fmt.Sprintf("json:%q", reflect.StructTag(fields.Tag(i)).Get("json")))
			}
		}
	}
}
