-- Whether the host's clock was in doubt when it dated a reading. The views count that as estimated.
ALTER TABLE samples ADD COLUMN clock_doubted INTEGER NOT NULL DEFAULT 0;

-- Stretches that the clock passed with no monitor watching. It may only have been set forward.
CREATE TABLE clock_breaks (from_ms INTEGER PRIMARY KEY, to_ms INTEGER NOT NULL);
