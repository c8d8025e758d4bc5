CREATE TABLE dueslag_keys (
    message_key BLOB    NOT NULL PRIMARY KEY,
    fingerprint BLOB    NOT NULL,
    dueslag     TEXT    NOT NULL,
    written_ms  INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX dueslag_keys_by_age ON dueslag_keys (dueslag, written_ms);

CREATE TABLE dueslag_attempts (
    id              BLOB    NOT NULL PRIMARY KEY,
    failures        INTEGER NOT NULL,
    trying_ns       INTEGER NOT NULL,
    last_failure_ms INTEGER NOT NULL,
    unfinished      INTEGER NOT NULL,
    written_ms      INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE dueslag_quarantine (
    id          BLOB    NOT NULL PRIMARY KEY,
    dueslag     TEXT    NOT NULL,
    message_key BLOB    NOT NULL,
    besked_id   TEXT    NOT NULL,
    reason      TEXT    NOT NULL,
    detail      TEXT    NOT NULL,
    received_ms INTEGER NOT NULL,
    replay      INTEGER NOT NULL,
    properties  TEXT    NOT NULL,
    body        BLOB    NOT NULL
);
CREATE INDEX dueslag_quarantine_by_dueslag ON dueslag_quarantine (dueslag, replay);
