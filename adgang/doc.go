// Package adgang holds no code. The packages below it are clients for the access
// services of other authorities, for receivers that act on a message by calling
// one: star, skat, nets and infotorg. The rest of dueslag imports none of them.
//
// No client has met its live service. Each package says what it rests on.
package adgang
