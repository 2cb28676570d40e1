-- The views are for people, and stay as they are. The tables are laid out to be small.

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

CREATE VIEW readings AS
SELECT n.name AS node, time_ms / 1000.0 AS time, value1 AS value, b.number AS boot, seq,
    h.name AS head, (time_ms + age_ms) / 1000.0 AS received, time_estimated, lab, time_ms
FROM samples s JOIN nodes n ON n.id = s.node JOIN boots b ON b.id = s.boot
    LEFT JOIN nodes h ON h.id = s.head;

CREATE VIEW measurements AS
SELECT n.name AS node, time_ms / 1000.0 AS time, coalesce(q.name, '') AS name,
    CASE coalesce(place, 1) WHEN 1 THEN value1 WHEN 2 THEN value2 WHEN 3 THEN value3
        WHEN 4 THEN value4 WHEN 5 THEN value5 WHEN 6 THEN value6 WHEN 7 THEN value7 ELSE value8
    END AS value,
    coalesce(unit, '') AS unit, b.number AS boot, seq, time_estimated, lab, time_ms
FROM samples s JOIN nodes n ON n.id = s.node JOIN boots b ON b.id = s.boot
    LEFT JOIN quantities q ON q.boot = s.boot;

CREATE VIEW gaps AS
SELECT name AS node, time_ms / 1000.0 AS time, until_ms / 1000.0 AS until,
    json_extract(body, '$.boot') AS boot, json_extract(body, '$.seq') AS seq,
    json_extract(body, '$.lost') AS lost, json_extract(body, '$.cause') AS cause,
    json_extract(body, '$.estimated') IS 1 AS estimated, json_extract(body, '$.lab') IS 1 AS lab
FROM events JOIN nodes ON id = node WHERE kind = 'gap';

CREATE VIEW drift AS
SELECT name AS node, time_ms / 1000.0 AS time, json_extract(body, '$.flags') AS flags,
    json_extract(body, '$.head') AS head, json_extract(body, '$.lab') IS 1 AS lab
FROM events JOIN nodes ON id = node WHERE kind = 'drift';

CREATE VIEW drills AS
SELECT name AS head, time_ms / 1000.0 AS time, json_extract(body, '$.passed') AS passed,
    json_extract(body, '$.failover_ms') AS failover_ms, json_extract(body, '$.lost') AS lost,
    json_extract(body, '$.peak_load') AS peak_load, json_extract(body, '$.reasons') AS reasons,
    json_extract(body, '$.lab') IS 1 AS lab
FROM events JOIN nodes ON id = node WHERE kind = 'drill';

CREATE VIEW links AS
SELECT n.name AS node, time_ms / 1000.0 AS time, h.name AS head, in_use, rssi, loss, battery,
    lab, time_ms
FROM link_samples l JOIN nodes n ON n.id = l.node JOIN nodes h ON h.id = l.head;
