CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    hash BLOB NOT NULL UNIQUE, -- BLAKE2b-256 of the secret
    role TEXT NOT NULL,
    disks TEXT,                -- a JSON array of disk ids; NULL for every disk
    created_unix_s INTEGER NOT NULL,
    expires_unix_s INTEGER NOT NULL -- 0: never
);
