-- On a registry a name is only a label, which two principals may both choose.
DROP INDEX active_agents;
CREATE UNIQUE INDEX active_local_agents ON agents (name) WHERE status = 'active' AND id GLOB 'localhost/*';

ALTER TABLE agents ADD COLUMN principal TEXT AS (CAST(record AS TEXT) ->> 'principalId');
CREATE INDEX agents_by_principal ON agents (principal);

-- The one principal that an operator is limited to, or '' for all.
ALTER TABLE operators ADD COLUMN principal TEXT NOT NULL DEFAULT '';

-- What follows is of the registry that this home serves.

-- Revoked agents whose records have yet to be pseudonymised.
CREATE TABLE retained (
    agent_id   TEXT PRIMARY KEY,
    revoked_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX retained_by_time ON retained (revoked_at);

-- An id is the event's time, or just after. A restored backup thus gives no id twice.
CREATE TABLE events (
    id       INTEGER PRIMARY KEY,
    document BLOB NOT NULL
) STRICT;

CREATE TABLE policy_versions (
    name     TEXT NOT NULL,
    version  INTEGER NOT NULL,
    document BLOB NOT NULL, -- the version as JSON, without its files
    files    BLOB NOT NULL,
    PRIMARY KEY (name, version)
) STRICT;

-- What follows is remembered of the registries that this home trusts.

-- Each agent that has been found, or announced as revoked.
CREATE TABLE remote_agents (
    id     TEXT PRIMARY KEY,
    status TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- The latest events of each stream, which every process of the home hears.
CREATE TABLE heard (
    n    INTEGER PRIMARY KEY,
    host TEXT NOT NULL,
    id   TEXT NOT NULL,
    UNIQUE (host, id)
) STRICT;

-- The last good version of each central policy.
CREATE TABLE policy_copies (
    source   TEXT PRIMARY KEY,
    document BLOB NOT NULL
) STRICT;
