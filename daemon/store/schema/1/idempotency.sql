-- Changes that were sent with an Idempotency-Key. Both digests are keyed with a secret of the host.
CREATE TABLE idempotency (
    serial INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,    -- digest of the caller and the key
    request BLOB NOT NULL,      -- digest of the route, the fields and the body
    caller TEXT NOT NULL,
    created_unix_s INTEGER NOT NULL,
    state INTEGER NOT NULL,     -- 1 begun, 2 took effect but has no answer, 3 answered
    disk TEXT,
    fingerprint TEXT,           -- of the disk before the change, while the state is 1
    band INTEGER NOT NULL DEFAULT -1, -- in state 2, the band that changed
    status INTEGER,
    headers TEXT,
    body BLOB
);
CREATE INDEX idempotency_by_caller ON idempotency (caller, serial);
CREATE INDEX idempotency_by_age ON idempotency (created_unix_s);
CREATE INDEX idempotency_begun ON idempotency (disk) WHERE state = 1;
