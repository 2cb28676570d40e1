-- One row for each time that an alarm has stood. Its events are in `events` too, for the outputs.
CREATE TABLE alarm_records (
    id INTEGER PRIMARY KEY,
    node TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    began_ms INTEGER NOT NULL,
    ended_ms INTEGER,
    -- It stands; or it has ended unacknowledged, and has not come again since.
    is_open INTEGER NOT NULL,
    acknowledged_ms INTEGER,
    acknowledged_by TEXT,
    start_event TEXT NOT NULL,  -- as JSON
    end_event TEXT
);
CREATE INDEX open_alarms ON alarm_records (node, kind, name) WHERE is_open;

-- Rows are never deleted, so that they say who shelved what.
CREATE TABLE shelves (
    node TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT,  -- null for any
    shelved_ms INTEGER NOT NULL,
    until_ms INTEGER NOT NULL,
    shelved_by TEXT NOT NULL
);
CREATE INDEX shelves_by_end ON shelves (until_ms);
