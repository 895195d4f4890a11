-- Which drive, and whose keys, each disk id stood for when it was last attached.
CREATE TABLE disks (
    id TEXT PRIMARY KEY,
    selector TEXT NOT NULL,
    drive_uid TEXT NOT NULL, -- empty for a file
    key_uid TEXT NOT NULL    -- empty without a band provider
) WITHOUT ROWID;
CREATE INDEX disks_by_key_uid ON disks (key_uid);

-- Wrong keys in a row. An attempt is counted before it is made. Slot -100 is the PSID; in slot -101,
-- failures is the generation of a stored admin key that the drive refused.
CREATE TABLE key_attempts (
    disk_uid TEXT NOT NULL,
    slot INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    last_unix_s INTEGER NOT NULL,
    PRIMARY KEY (disk_uid, slot)
) WITHOUT ROWID;

-- The bands whose auto_unlock is off.
CREATE TABLE manual_unlock (
    disk_uid TEXT NOT NULL,
    band_id INTEGER NOT NULL,
    PRIMARY KEY (disk_uid, band_id)
) WITHOUT ROWID;

-- Activations under way, so that one which is interrupted is finished as it was asked for.
CREATE TABLE activations (
    disk_uid TEXT PRIMARY KEY,
    adopt INTEGER NOT NULL,
    disable_sid INTEGER NOT NULL
) WITHOUT ROWID;
