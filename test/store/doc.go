// Package store has only tests. They drive package inbox through its exported
// API, on SQLite and on a real PostgreSQL.
package store
