// Package infotorg signs a user on to infotorg.no, the Norwegian portal for
// public registers, through its SSOv3 login.
//
// The login has two steps. [Client.Login] trades the account's password for a
// [Token], on the server. The user's browser is then sent to [Token.URL], which
// works once, for 60 seconds.
//
// The package follows infotorg's description of SSOv3 and is tested against a
// server written from it. It has never met the live service. The description
// shows no error reply and names no character set for the request: the client
// sends UTF-8, and goes by the HTTP status.
package infotorg
