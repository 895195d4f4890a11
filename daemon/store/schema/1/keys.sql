-- Facts about this state directory. The row appears together with the first master key.
CREATE TABLE host (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    master_generation INTEGER NOT NULL,
    master_since_unix_s INTEGER NOT NULL,
    first_use_proof BLOB -- cleared when the audit log starts, so that it can start only once
) STRICT;

-- The host's secrets, once for each master key that may open them.
CREATE TABLE master_keys (
    id BLOB PRIMARY KEY,
    role INTEGER NOT NULL, -- 1 active, 2 staged by an administrator, 3 staged by the daemon
    sealed BLOB NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE keys (
    disk_uid TEXT NOT NULL,
    slot INTEGER NOT NULL,
    generation INTEGER NOT NULL,
    state INTEGER NOT NULL CHECK (state BETWEEN 1 AND 3), -- current, pending, spare
    retiring INTEGER NOT NULL,
    created_unix_s INTEGER NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (disk_uid, slot, generation)
) STRICT, WITHOUT ROWID;
CREATE UNIQUE INDEX keys_one_for_each_state ON keys (disk_uid, slot, state) WHERE state < 3;

-- Outlives the keys, so that no generation is used twice.
CREATE TABLE key_generations (
    disk_uid TEXT NOT NULL,
    slot INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (disk_uid, slot)
) STRICT, WITHOUT ROWID;
