package inbox

import (
	"fmt"
	"strconv"
	"sync"
	"time"
)

// received_ms is too coarse to order entries, and format 1 has no other column
// for it. So an entry's properties begin with a member of fixed width, which
// earlier releases pass over: six digits of nanoseconds within the millisecond,
// and sixteen that rise with each entry written.
//
//	{"arrival":"1234561772366400123456","message_id":...
const (
	arrivalPrefix = `{"arrival":"`
	nanoDigits    = 6

	hasArrival = `substr(properties, 1, 12) = '` + arrivalPrefix + `'`
	// arrivalOfRow is empty for an entry of an earlier release.
	arrivalOfRow = `CASE WHEN ` + hasArrival + ` THEN substr(properties, 13, 22) ELSE '' END`
	// propertiesKeepingPlace lets an entry that is written again keep its place among those of the same instant.
	propertiesKeepingPlace = `CASE WHEN stored.received_ms = excluded.received_ms AND substr(stored.properties, 1, 18) = substr(excluded.properties, 1, 18)
		THEN substr(stored.properties, 1, 34) || substr(excluded.properties, 35) ELSE excluded.properties END`
)

// arrivalOrder falls back on the order of writing for entries of an earlier release.
func arrivalOrder(db database) string {
	return "received_ms, " + arrivalOfRow + ", " + db.writeOrder()
}

// fixArrivals gives an arrival to the entry $1 if it has none, and to the others
// of its millisecond, since writing to a row can change the order of writing.
func fixArrivals(db database) statement {
	return statement(`UPDATE dueslag_quarantine
		SET properties = '` + arrivalPrefix + `000000' || substr(CAST(10000000000000000 + place AS text), 2) || '"' ||
			CASE WHEN properties = '{}' THEN '}' ELSE ',' || substr(properties, 2) END
		FROM (SELECT id AS placed, row_number() OVER (ORDER BY ` + db.writeOrder() + `) AS place FROM dueslag_quarantine
			WHERE received_ms = (SELECT received_ms FROM dueslag_quarantine WHERE id = $1 AND NOT ` + hasArrival + `)
			AND NOT ` + hasArrival + `) AS places
		WHERE id = placed AND NOT ` + hasArrival)
}

const lacksArrival statement = `SELECT count(*) > 0 FROM dueslag_quarantine WHERE id = $1 AND NOT ` + hasArrival

// An arrivals numbers entries as they are written, even on a clock that stands still.
type arrivals struct {
	mu   sync.Mutex
	last int64
}

// stamp puts the arrival first in properties, which is a JSON object.
func (a *arrivals) stamp(properties []byte, received time.Time) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.last = max(a.last+1, time.Now().UnixMicro())
	rest := string(properties[1:])
	if rest != "}" {
		rest = "," + rest
	}
	return fmt.Sprintf(`%s%06d%016d"%s`, arrivalPrefix, received.Nanosecond()%int(time.Millisecond), a.last, rest)
}

func receivedAt(ms int64, arrival string) time.Time {
	nanos, _ := strconv.Atoi(arrival[:min(nanoDigits, len(arrival))]) // none is 0
	return fromMillis(ms).Add(time.Duration(nanos))
}
