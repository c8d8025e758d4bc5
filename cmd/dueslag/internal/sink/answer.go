package sink

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	// maxRetryAfter is well within the half hour that RabbitMQ waits for an acknowledgement.
	maxRetryAfter = 5 * time.Minute
	// maxReply is how much of a reply is read so that its connection can be used again.
	maxReply = 64 << 10
)

// A verdict is what the end of one post says about its message.
type verdict int

const (
	accepted   verdict = iota
	refused            // for good
	failed             // by the service's own word
	conflicted         // refused, unless an earlier post is still running
	held               // the route or the timing is wrong
	dropped            // in doubt: the message or an outage ended the connection
	unanswered         // in doubt: the service may not have been reached
)

// An outcome is the end of one post.
type outcome struct {
	verdict verdict
	err     error
	wait    time.Duration // from Retry-After
}

const (
	useHTTPS    = "the port speaks TLS, so use https://"
	checkHost   = "the server does not know the URL's host name"
	needsCert   = "the server wants a client certificate, which --forward does not present"
	checkAccess = "check its path and credentials"
	checkProxy  = "check any proxy in between"
	allowPost   = "it must take POST, so check its path and any proxy in between"
	shortenURL  = "shorten the URL and its credentials, or raise the server's limit"
)

// routeFaults are the statuses that any message would get, with their remedies.
var routeFaults = map[int]string{
	http.StatusUnauthorized:                  checkAccess,
	http.StatusPaymentRequired:               checkAccess,
	http.StatusForbidden:                     checkAccess,
	http.StatusNotFound:                      checkAccess,
	http.StatusMethodNotAllowed:              allowPost,
	http.StatusNotAcceptable:                 "it must not ask for an Accept header",
	http.StatusProxyAuthRequired:             "put the proxy's user and password in HTTP_PROXY, or the host in NO_PROXY",
	http.StatusGone:                          "check its path",
	http.StatusLengthRequired:                checkProxy,
	http.StatusRequestURITooLong:             shortenURL,
	http.StatusUnsupportedMediaType:          "it must take application/xml",
	http.StatusExpectationFailed:             checkProxy,
	http.StatusMisdirectedRequest:            checkHost,
	http.StatusTooEarly:                      "waiting until it is ready",
	http.StatusUpgradeRequired:               "check its path, and whether it needs https://",
	http.StatusPreconditionRequired:          "it must take a POST without conditions",
	http.StatusTooManyRequests:               "waiting until it is ready",
	http.StatusRequestHeaderFieldsTooLarge:   shortenURL,
	http.StatusNotImplemented:                allowPost,
	http.StatusServiceUnavailable:            "waiting until it is ready",
	http.StatusHTTPVersionNotSupported:       checkProxy,
	http.StatusInsufficientStorage:           "free some space for the service",
	http.StatusNetworkAuthenticationRequired: checkProxy,
}

// routeFaultsIn400 are what web servers write, in lower case, in a 400 that any message would get.
var routeFaultsIn400 = []struct{ text, remedy string }{
	{"client sent an http request to an https server", useHTTPS}, // Go
	{"plain http request was sent to https port", useHTTPS},      // nginx
	{"speaking plain http to an ssl-enabled server", useHTTPS},   // Apache
	{"combination of host and port requires tls", useHTTPS},      // Tomcat
	{"no required ssl certificate was sent", needsCert},          // nginx
	{"request header or cookie too large", shortenURL},           // nginx
	{"bad request - invalid hostname", checkHost},                // IIS and Kestrel
	{"bad request (invalid host)", checkHost},                    // Mono
}

// routeFaultIn400 returns a remedy, or "". It ignores what may be an echo of the message.
func routeFaultIn400(body, message []byte) string {
	body, message = bytes.ToLower(body), bytes.ToLower(message)
	for _, fault := range routeFaultsIn400 {
		if text := []byte(fault.text); bytes.Contains(body, text) && !bytes.Contains(message, text) {
			return fault.remedy
		}
	}
	return ""
}

// isNoAnswer reports whether a status stands in for an answer that the service never gave.
func isNoAnswer(status int) bool {
	const firstOfCloudflare, lastOfCloudflare = 520, 530
	return status == http.StatusRequestTimeout || status == http.StatusBadGateway || status == http.StatusGatewayTimeout ||
		status >= firstOfCloudflare && status <= lastOfCloudflare
}

func readBody(reply *http.Response) ([]byte, error) {
	return io.ReadAll(io.LimitReader(reply.Body, maxReply))
}

func judge(reply *http.Response, message []byte, now time.Time) outcome {
	body, cutShort := readBody(reply)
	status := reply.StatusCode
	o := outcome{
		verdict: failed,
		err:     fmt.Errorf("the --forward URL answered %s", strings.TrimSpace(fmt.Sprint(status, " ", http.StatusText(status)))),
		wait:    retryAfter(reply.Header.Get("Retry-After"), now),
	}
	remedy := routeFaults[status]
	switch {
	case status/100 == 3:
		remedy = "redirects are not followed, so name the final URL"
	case status == http.StatusBadRequest:
		remedy = routeFaultIn400(body, message)
	}
	switch {
	case status/100 == 2:
		return outcome{verdict: accepted}
	case remedy != "":
		o.verdict, o.err = held, fmt.Errorf("%w: %s", o.err, remedy)
	case isNoAnswer(status):
		o.verdict = unanswered
	case status == http.StatusBadRequest && cutShort != nil: // what was lost may have named the route
		o.verdict = dropped
	case status == http.StatusConflict:
		o.verdict = conflicted
	case status/100 == 4 && status != http.StatusLocked:
		o.verdict = refused
	}
	return o
}

// retryAfter reads seconds or a date, and returns zero for anything else.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(header); err == nil {
		return min(max(date.Sub(now), 0), maxRetryAfter)
	}
	return 0
}
