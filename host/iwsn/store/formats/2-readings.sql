-- What format 2 knows of a reading besides its values.

-- Why a value is null, as the instrument's driver gave it.
ALTER TABLE samples ADD COLUMN reason TEXT;
-- Why the values may not mean what the plan says.
ALTER TABLE samples ADD COLUMN uncertain TEXT;
