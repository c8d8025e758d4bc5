package testbroker

import (
	_ "embed"
	"fmt"
	"maps"
	"strconv"
)

// The users, which RabbitMQ takes from the certificates' common names.
const (
	clientUser = "client"
	adminUser  = "admin"
)

// files maps the names of the files in the broker's folder to their content.
type files map[string][]byte

//go:embed control.erl
var controlScript []byte

const rabbitmqConf = `listeners.tcp = none
listeners.ssl.default = %[2]s:%[3]d
ssl_options.cacertfile = %[1]s/ca.pem
ssl_options.certfile = %[1]s/server.pem
ssl_options.keyfile = %[1]s/server.key
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true
ssl_options.versions.1 = tlsv1.2
auth_mechanisms.1 = EXTERNAL
ssl_cert_login_from = common_name
initial_frame_max = %[4]d
handshake_timeout = 60000
ssl_handshake_timeout = 60000
load_definitions = %[1]s/definitions.json
log.console = true
log.file = false
%[5]s
`

const definitions = `{
"vhosts": [{"name": "` + Vhost + `"}],
"users": [
	{"name": "` + clientUser + `", "password_hash": "", "tags": []},
	{"name": "` + adminUser + `", "password_hash": "", "tags": []}],
"permissions": [
	{"user": "` + clientUser + `", "vhost": "` + Vhost + `", "configure": "^$", "write": "^` + SendExchange + `$", "read": ".*"},
	{"user": "` + adminUser + `", "vhost": "` + Vhost + `", "configure": ".*", "write": ".*", "read": ".*"}]
}
`

// ackTimeoutArguments go on the command line, since rabbitmq.conf has no key
// for the tick at which a channel looks for overdue acks: a minute by default.
func (c Config) ackTimeoutArguments() string {
	if c.AckTimeout == 0 {
		return ""
	}
	return fmt.Sprintf("-rabbit consumer_timeout %d -rabbit channel_tick_interval %d ",
		c.AckTimeout.Milliseconds(), (c.AckTimeout / 10).Milliseconds())
}

// configure returns the files that RabbitMQ must find in dir, and its
// environment, for it to listen on host. Both runtimes use it.
func configure(config Config, dir, host string, p ports, credentials files) (files, map[string]string) {
	all := files{
		"rabbitmq.conf":    fmt.Appendf(nil, rabbitmqConf, dir, host, p.amqp, config.InitialFrameMax, config.Settings),
		"definitions.json": []byte(definitions),
		"enabled_plugins":  []byte("[rabbitmq_auth_mechanism_ssl].\n"),
		"control.erl":      controlScript,
	}
	maps.Copy(all, credentials)
	return all, map[string]string{
		"RABBITMQ_NODENAME":             "rabbit@localhost",
		"RABBITMQ_CONFIG_FILE":          dir + "/rabbitmq.conf",
		"RABBITMQ_ENABLED_PLUGINS_FILE": dir + "/enabled_plugins",
		// Schedulers neither spin nor stick to a core: the tests need the CPU.
		"RABBITMQ_SCHEDULER_BUSY_WAIT_THRESHOLD": "none",
		"RABBITMQ_SCHEDULER_BIND_TYPE":           "u",
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": `-kernel inet_dist_use_interface {127,0,0,1} ` + config.ackTimeoutArguments() +
			`-eval ok=file:eval(os:getenv("CONTROL_SCRIPT"))`,
		"CONTROL_SCRIPT": dir + "/control.erl",
		"CONTROL_HOST":   host,
		"CONTROL_PORT":   strconv.Itoa(p.control),
	}
}
