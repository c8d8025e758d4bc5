CREATE TABLE dueslag_keys (
    message_key bytea  PRIMARY KEY,
    fingerprint bytea  NOT NULL,
    dueslag     text   NOT NULL,
    written_ms  bigint NOT NULL
);
CREATE INDEX dueslag_keys_by_age ON dueslag_keys (dueslag, written_ms);

CREATE TABLE dueslag_attempts (
    id              bytea  PRIMARY KEY,
    failures        bigint NOT NULL,
    trying_ns       bigint NOT NULL,
    last_failure_ms bigint NOT NULL,
    unfinished      bigint NOT NULL,
    written_ms      bigint NOT NULL
);

CREATE TABLE dueslag_quarantine (
    id          bytea   PRIMARY KEY,
    dueslag     text    NOT NULL,
    message_key bytea   NOT NULL,
    besked_id   text    NOT NULL,
    reason      text    NOT NULL,
    detail      text    NOT NULL,
    received_ms bigint  NOT NULL,
    replay      boolean NOT NULL,
    properties  text    NOT NULL,
    body        bytea   NOT NULL
);
CREATE INDEX dueslag_quarantine_by_dueslag ON dueslag_quarantine (dueslag, replay);
