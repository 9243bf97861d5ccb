-- A released migration never changes. Times are Unix microseconds.

CREATE TABLE agents (
    id     TEXT PRIMARY KEY,
    name   TEXT NOT NULL,
    status TEXT NOT NULL,
    record BLOB NOT NULL -- the Agent Record, as JSON
) STRICT;
CREATE UNIQUE INDEX active_agents ON agents (name) WHERE status = 'active';
CREATE INDEX agents_by_name ON agents (name);

CREATE TABLE operators (
    name       TEXT PRIMARY KEY COLLATE NOCASE,
    role       TEXT NOT NULL,
    token_hash BLOB NOT NULL UNIQUE,
    created_at INTEGER NOT NULL
) STRICT;

CREATE TABLE stops (
    scope  TEXT NOT NULL,
    target TEXT NOT NULL,
    reason TEXT NOT NULL,
    actor  TEXT NOT NULL,
    since  INTEGER NOT NULL,
    PRIMARY KEY (scope, target)
) STRICT, WITHOUT ROWID;

-- Rows are in order of expiry, so the first and the last seq give their number.
CREATE TABLE nonces (
    seq     INTEGER PRIMARY KEY,
    nonce   TEXT NOT NULL UNIQUE,
    expires INTEGER NOT NULL
) STRICT;

-- The recent calls of each rate-limit counter, numbered in order.
CREATE TABLE spends (
    counter TEXT NOT NULL,
    n       INTEGER NOT NULL,
    expires INTEGER NOT NULL,
    PRIMARY KEY (counter, n)
) STRICT, WITHOUT ROWID;

CREATE TABLE holds (
    id            TEXT PRIMARY KEY,
    fingerprint   TEXT NOT NULL,
    agent_id      TEXT NOT NULL,
    principal_id  TEXT NOT NULL,
    server        TEXT NOT NULL,
    tool          TEXT NOT NULL,
    status        TEXT NOT NULL,
    expires_at    INTEGER NOT NULL,
    -- Until then the identical call takes this hold's outcome. 0 once one has.
    usable_until  INTEGER NOT NULL,
    granted_until INTEGER NOT NULL,
    -- If set, only the call that continues this round may take the outcome.
    round         TEXT NOT NULL,
    record        BLOB NOT NULL, -- the audit record of the held call
    document      BLOB NOT NULL, -- the hold as JSON, without its arguments
    arguments     BLOB NOT NULL
) STRICT;
CREATE INDEX holds_by_fingerprint ON holds (fingerprint, usable_until);
CREATE INDEX holds_by_status ON holds (status, expires_at);
CREATE INDEX holds_by_agent ON holds (agent_id, status, granted_until);

-- A call that was forwarded and has no record yet.
CREATE TABLE flights (
    process TEXT NOT NULL,
    n       INTEGER NOT NULL,
    record  BLOB NOT NULL,
    PRIMARY KEY (process, n)
) STRICT, WITHOUT ROWID;

-- The digest that the chain last noted for each policy path.
CREATE TABLE policies (
    path   TEXT PRIMARY KEY,
    digest TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- AUTOINCREMENT never gives a number twice, so removed records leave a gap.
CREATE TABLE audit (
    seq  INTEGER PRIMARY KEY AUTOINCREMENT,
    line TEXT NOT NULL,
    hash TEXT NOT NULL
) STRICT;
CREATE TRIGGER audit_is_never_updated BEFORE UPDATE ON audit
BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_is_never_deleted BEFORE DELETE ON audit
BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_is_never_replaced BEFORE INSERT ON audit
WHEN NEW.seq <> -1 AND EXISTS (SELECT 1 FROM audit WHERE seq >= NEW.seq)
BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
