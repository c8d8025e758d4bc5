package telemetry_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestAlertRulesPassTheirUnitTests(t *testing.T) {
	promtool := testenv.Tool(t, "promtool", "prometheus")
	out, err := exec.CommandContext(t.Context(), promtool, "test", "rules", filepath.Join(testenv.Root(t), "deploy", "alerts_test.yml")).CombinedOutput()
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func readFile(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEachAlertIsTestedAndExplained(t *testing.T) {
	alerts := regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(readFile(t, "deploy/alerts.yml"), -1)
	if len(alerts) == 0 {
		t.Fatal("found no alerts")
	}
	for _, file := range []string{"deploy/alerts_test.yml", "docs/operations.md"} {
		text := readFile(t, file)
		for _, alert := range alerts {
			if !strings.Contains(text, alert[1]) {
				t.Errorf("%s does not mention %s", file, alert[1])
			}
		}
	}
}

// An alert on a misspelt name never fires.
func TestTheRulesAndTheManualNameWhatIsExported(t *testing.T) {
	r, broker := newRig(t), bftest.New(t)
	r.consume(broker.Config(), accept)
	r.listen(broker, broker.Config(), accept)
	r.deliver(broker.Dueslag(), r.encode(createdAt(time.Now())))
	families, err := r.registry.Gather()
	r.check(err)

	manual, exported := readFile(t, "docs/operations.md"), map[string]bool{}
	for _, family := range families {
		name := family.GetName()
		if name != "target_info" && !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
		exported[name] = true
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				exported[label.GetName()], exported[label.GetName()+`="`+label.GetValue()+`"`] = true, true
			}
		}
	}
	// Metrics and labels have an underscore; of PromQL's own words only functions do.
	names := regexp.MustCompile(`[a-z]+(?:_[a-z]+)+(?:="\w*"|\()?`).FindAllString(readFile(t, "deploy/alerts.yml"), -1)
	if len(names) == 0 {
		t.Fatal("found no names in the rules")
	}
	for _, name := range names {
		if !strings.HasSuffix(name, "(") && !exported[name] {
			t.Errorf("the rules use %s, which is not exported", name)
		}
	}
}
