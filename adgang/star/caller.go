package star

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/soap"
)

// Caller says who makes a call, and for whom.
type Caller struct {
	// Active is the authority on whose behalf the call is made. STAR checks
	// that the certificate may act for it.
	Active Organisation
	// Organisation is the one that the user belongs to.
	Organisation Organisation
	User         User
}

// Jobcenter is a user of the job centre with the given five-digit code.
func Jobcenter(code string, user User) Caller { return own(Organisation{OrgJobcenter, code}, user) }

// Kommune is a user of the municipality with the given three-digit code.
func Kommune(code string, user User) Caller { return own(Organisation{OrgKommune, code}, user) }

// AKasse is a user of the unemployment fund with the given two-digit code.
func AKasse(code string, user User) Caller { return own(Organisation{OrgAKasse, code}, user) }

// AndenAktoer is a user at the company with the given CVR number, who acts for
// the job centre that referred the citizen, with that job centre's certificate.
func AndenAktoer(cvr, jobcenter string, user User) Caller {
	return Caller{Active: Organisation{OrgJobcenter, jobcenter}, Organisation: Organisation{OrgAndenAktoer, cvr}, User: user}
}

func own(organisation Organisation, user User) Caller {
	return Caller{Active: organisation, Organisation: organisation, User: user}
}

// Validate checks the caller as every call does. Its errors are [ErrInvalid].
func (c Caller) Validate() error {
	return cmp.Or(c.Active.validate("Active"), c.Organisation.validate("Organisation"), c.User.validate())
}

// String names the organisations and the kind of user, but no person.
func (c Caller) String() string {
	return redact.Text(fmt.Sprintf("%v of %d/%s for %d/%s",
		c.User, c.Organisation.Type, c.Organisation.Code, c.Active.Type, c.Active.Code))
}

// Format prints [Caller.String] under every verb.
func (c Caller) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, c.String()) }

// LogValue keeps people out of structured logs.
func (c Caller) LogValue() slog.Value { return slog.StringValue(c.String()) }

// UserType is an entry in STAR's RequestUserTypeIdentifier code list.
type UserType int

// The user types.
const (
	UserCitizen         UserType = 1
	UserCaseWorker      UserType = 2
	UserSystem          UserType = 3
	UserCompanyEmployee UserType = 4
)

// User is the person or the process behind a call.
type User struct {
	Type     UserType
	FullName string // 1 to 140 characters
	ID       string // 1 to 255 characters; must lead back to the user in your own logs
	Email    string // optional
}

// Citizen is a citizen in a self-service solution. The ID is usually the CPR number.
func Citizen(fullName, id string) User { return User{Type: UserCitizen, FullName: fullName, ID: id} }

// CaseWorker is a caseworker. STAR asks for first and last name with spaces
// between them, and for the e-mail address if there is one.
func CaseWorker(fullName, id, email string) User {
	return User{Type: UserCaseWorker, FullName: fullName, ID: id, Email: email}
}

// BatchJob is a process that no user's action set off, such as a message
// handler. The name gives both the system and the job.
func BatchJob(name, id string) User { return User{Type: UserSystem, FullName: name, ID: id} }

// String names the kind of user only, since the ID may be a CPR number.
func (u User) String() string { return fmt.Sprintf("user type %d", u.Type) }

// Format prints [User.String] under every verb.
func (u User) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, u.String()) }

// LogValue keeps the person out of structured logs.
func (u User) LogValue() slog.Value { return slog.StringValue(u.String()) }

var emailPattern = regexp.MustCompile(`^[^>()\[\]\\,;:@\s]{0,191}@[^>()\[\]\\,;:@\s]{1,64}$`)

func (u User) validate() error {
	switch {
	case u.Type < UserCitizen || u.Type > UserCompanyEmployee:
		return fmt.Errorf("%w: User.Type %d is not one of STAR's user types", ErrInvalid, u.Type)
	case u.Type == UserCaseWorker && strings.EqualFold(strings.TrimSpace(u.FullName), "unknown"):
		return fmt.Errorf("%w: User.FullName must name the caseworker; STAR forbids a stand-in", ErrInvalid)
	}
	if err := cmp.Or(checkLine("User.FullName", u.FullName, 140), checkLine("User.ID", u.ID, 255)); err != nil || u.Email == "" {
		return err
	}
	if !emailPattern.MatchString(u.Email) {
		return fmt.Errorf("%w: User.Email must be one bare address, or empty", ErrInvalid)
	}
	return checkLine("User.Email", u.Email, 256)
}

func checkLine(field, text string, maxLength int) error {
	if strings.TrimSpace(text) == "" || utf8.RuneCountInString(text) > maxLength {
		return fmt.Errorf("%w: %s must have 1 to %d characters", ErrInvalid, field, maxLength)
	}
	if strings.ContainsFunc(text, unicode.IsControl) || soap.CheckText(text) != nil {
		return fmt.Errorf("%w: %s must be one line of UTF-8, without control characters", ErrInvalid, field)
	}
	return nil
}
