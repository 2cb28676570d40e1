-- What people query. A view may gain columns at its end, but keeps those that it has.

CREATE VIEW readings AS
SELECT n.name AS node, time_ms / 1000.0 AS time, value1 AS value, b.number AS boot, seq,
    h.name AS head, (time_ms + age_ms) / 1000.0 AS received,
    time_estimated OR clock_doubted AS time_estimated, lab, time_ms,
    uncertain, json_extract(raw, '$[0]') AS raw, n.description, reason
FROM samples s JOIN nodes n ON n.id = s.node JOIN boots b ON b.id = s.boot
    LEFT JOIN nodes h ON h.id = s.head;

CREATE VIEW measurements AS
SELECT n.name AS node, time_ms / 1000.0 AS time, coalesce(q.name, '') AS name,
    CASE coalesce(place, 1) WHEN 1 THEN value1 WHEN 2 THEN value2 WHEN 3 THEN value3
        WHEN 4 THEN value4 WHEN 5 THEN value5 WHEN 6 THEN value6 WHEN 7 THEN value7 ELSE value8
    END AS value,
    coalesce(unit, '') AS unit, b.number AS boot, seq,
    time_estimated OR clock_doubted AS time_estimated, lab, time_ms,
    uncertain, json_extract(raw, '$[' || (coalesce(place, 1) - 1) || ']') AS raw, n.description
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

CREATE VIEW alarms AS
SELECT node, kind, name, began_ms / 1000.0 AS time, ended_ms / 1000.0 AS until,
    json_extract(start_event, '$.priority') AS priority,
    json_extract(start_event, '$.message') AS message,
    json_extract(start_event, '$.value') AS value,
    json_extract(start_event, '$.past') IS 1 AS past,
    acknowledged_ms / 1000.0 AS acknowledged, acknowledged_by,
    json_extract(start_event, '$.lab') IS 1 AS lab
FROM alarm_records;
