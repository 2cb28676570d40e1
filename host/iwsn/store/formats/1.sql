-- The tables of format 1. Stores exist that were made by this file, so it never changes.

CREATE TABLE nodes (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);

CREATE TABLE boots (
    id INTEGER PRIMARY KEY,
    node INTEGER NOT NULL REFERENCES nodes,
    number INTEGER NOT NULL,
    session BLOB NOT NULL,
    lab INTEGER NOT NULL,
    state TEXT NOT NULL,  -- the rest of what the monitor knows of it, as JSON
    UNIQUE (node, number),
    UNIQUE (node, session)
);

CREATE TABLE quantities (
    boot INTEGER NOT NULL REFERENCES boots,
    place INTEGER NOT NULL,  -- from 1
    name TEXT NOT NULL,
    unit TEXT NOT NULL,
    PRIMARY KEY (boot, place)
) WITHOUT ROWID;

-- Positions count up through samples and events together, in the order of arrival.
CREATE TABLE samples (
    position INTEGER PRIMARY KEY,
    node INTEGER NOT NULL REFERENCES nodes,
    boot INTEGER NOT NULL REFERENCES boots,
    seq INTEGER NOT NULL,
    head INTEGER REFERENCES nodes,
    time_ms INTEGER NOT NULL,
    age_ms INTEGER NOT NULL,  -- when it was received
    queued INTEGER NOT NULL,
    delay_ms INTEGER NOT NULL,
    rerouted INTEGER NOT NULL,
    time_estimated INTEGER NOT NULL,
    rescued INTEGER NOT NULL,
    -- With no type, so that a whole number and a float each come back as they were.
    value1, value2, value3, value4, value5, value6, value7, value8
);
CREATE INDEX samples_by_time ON samples (node, time_ms);

CREATE TABLE events (
    position INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    time_ms INTEGER NOT NULL,
    until_ms INTEGER NOT NULL,
    body TEXT NOT NULL  -- the event, as JSON
);
CREATE INDEX events_by_time ON events (kind, node, time_ms);

CREATE TABLE link_samples (
    node INTEGER NOT NULL REFERENCES nodes,
    time_ms INTEGER NOT NULL,
    head INTEGER NOT NULL REFERENCES nodes,
    in_use INTEGER NOT NULL,
    rssi INTEGER NOT NULL,
    loss REAL,
    battery REAL,
    lab INTEGER NOT NULL,
    PRIMARY KEY (node, time_ms, head)
) WITHOUT ROWID;

-- The positions that each output has yet to take. With no last, all that are to come.
CREATE TABLE owed (
    output TEXT NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER,
    PRIMARY KEY (output, first)
) WITHOUT ROWID;
