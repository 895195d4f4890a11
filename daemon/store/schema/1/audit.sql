CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    chain INTEGER NOT NULL, -- 0 changes, 1 refusals, 2 refusals of callers without a role
    position INTEGER NOT NULL, -- in its chain, from 1
    time_unix_s INTEGER NOT NULL,
    count INTEGER NOT NULL, -- of the attempts that the entry sums up
    caller TEXT NOT NULL,
    role TEXT NOT NULL,
    address TEXT,
    action TEXT NOT NULL,
    disk_id TEXT,
    outcome TEXT NOT NULL,
    code TEXT,
    detail TEXT,
    previous BLOB NOT NULL,
    hash BLOB NOT NULL
) STRICT;
CREATE INDEX audit_by_position ON audit (chain, position);
CREATE INDEX audit_by_disk ON audit (disk_id);

-- Where each chain starts and ends, so that rows cannot be cut from either end.
CREATE TABLE audit_anchors (
    chain INTEGER PRIMARY KEY,
    first_position INTEGER NOT NULL,
    last_position INTEGER NOT NULL,
    last_id INTEGER NOT NULL,
    last_hash BLOB NOT NULL,
    hash BLOB NOT NULL
) STRICT;

CREATE TABLE receipts (
    id INTEGER PRIMARY KEY,
    disk_id TEXT NOT NULL,
    document TEXT NOT NULL
) STRICT;
CREATE INDEX receipts_by_disk ON receipts (disk_id);
