-- Why a payment needs a person, and since when, in microseconds. `upgrade.rs` fills both from `data`.
DROP INDEX payments_in_need;
ALTER TABLE payments DROP COLUMN attention;
ALTER TABLE payments ADD COLUMN concern {text};
ALTER TABLE payments ADD COLUMN concern_mark {int};
CREATE INDEX payments_in_need ON payments (concern, concern_mark) WHERE concern IS NOT NULL;

-- A store that has run since its restore is not paused.
DELETE FROM state WHERE name = 'restored' AND value <> '"not_started"';

-- Whether one of its payments is held as `restored`, and not closed.
ALTER TABLE orders ADD COLUMN may_have_shipped {int} NOT NULL DEFAULT 0;

-- Handlers are kept in sets, by where they are defined.
UPDATE state SET name = 'handlers', value = '{"earlier":' || value || '}' WHERE name = 'routing';
