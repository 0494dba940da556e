-- Why a payment needs a person, and since when, in microseconds. `upgrade.rs` fills both from `data`.
DROP INDEX payments_in_need;
ALTER TABLE payments DROP COLUMN attention;
ALTER TABLE payments ADD COLUMN concern {text};
ALTER TABLE payments ADD COLUMN concern_mark {int};
CREATE INDEX payments_in_need ON payments (concern, concern_mark) WHERE concern IS NOT NULL;
