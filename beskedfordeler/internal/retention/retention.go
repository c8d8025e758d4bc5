// Package retention says how long the stores keep records of attempts.
package retention

import "time"

// leastForAttempts is far beyond the 7 days in which the broker can deliver a message again.
const leastForAttempts = 90 * 24 * time.Hour

// AttemptsBefore returns which records of attempts go with the keys written
// before the given time. A record does not name its dueslag, so one dueslag's
// short memory must not decide. A time that is yet to come asks for everything.
func AttemptsBefore(keysBefore time.Time) time.Time {
	now := time.Now()
	if least := now.Add(-leastForAttempts); keysBefore.After(least) && !keysBefore.After(now) {
		return least
	}
	return keysBefore
}
