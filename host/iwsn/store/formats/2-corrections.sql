-- What the board sent, as a JSON list, where the host has corrected the values.
ALTER TABLE samples ADD COLUMN raw TEXT;
-- What the sensor is for, as the plan last had it.
ALTER TABLE nodes ADD COLUMN description TEXT;
