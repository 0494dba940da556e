-- A payment's order and its hold get columns. `upgrade.rs` fills them from `data`.
ALTER TABLE payments ADD COLUMN order_reference {text};
ALTER TABLE payments ADD COLUMN hold {text};
CREATE INDEX payments_by_order ON payments (order_reference) WHERE order_reference IS NOT NULL;

-- The id of a pending payment that has come in time. It keeps the order open.
ALTER TABLE orders ADD COLUMN awaits {text};

-- What keeps a listed payment from being ours is its `ipn_url`, or an invoice's client.
DROP INDEX asks_by_url;
ALTER TABLE asks RENAME COLUMN url TO ipn_url;
ALTER TABLE asks ADD COLUMN client_id {text};
UPDATE asks SET client_id = substr(ipn_url, 8), ipn_url = NULL WHERE part = 'invoices' AND ipn_url IS NOT NULL;
UPDATE asks SET data = replace(data, '"seen_unpaid":true', '"unpaid_at":"1970-01-01T00:00:00Z"');
CREATE INDEX asks_by_origin ON asks (ipn_url, client_id) WHERE ipn_url IS NOT NULL OR client_id IS NOT NULL;

-- The new platform's wallets, as reconciliation last read them.
CREATE TABLE wallets (
    id           {text} PRIMARY KEY,
    balance      {text},
    transactions {int},           -- how many it had, if all of them were read
    read_at      {int}  NOT NULL,
    failures     {int}  NOT NULL
) {clustered};
DELETE FROM asks WHERE part = 'wallets';

-- Its cursors came from our own clock, and it had left out payments that wait for their payout.
DELETE FROM state WHERE name = 'reconcile:progress';

INSERT INTO state SELECT 'invoice_seen', 'true'
WHERE EXISTS (SELECT 1 FROM payments WHERE account = '' AND kind = 'payment');

-- What needs a person is found without reading what does not.
DROP INDEX payments_in_need;
CREATE INDEX payments_in_need ON payments (state, id) WHERE attention = 1;
CREATE INDEX deliveries_dead ON deliveries (id) WHERE state = 'dead';
CREATE INDEX deliveries_stuck ON deliveries (id) WHERE state = 'waiting' AND (failures > 0 OR reason IS NOT NULL);

-- What waits behind another delivery is found without reading what does not.
CREATE INDEX deliveries_blocked ON deliveries (id) WHERE state = 'waiting' AND due_at IS NULL;

-- Alerts that have been sent are now noted under the names of their troubles.
UPDATE state SET value = replace(replace(replace(value, '"custom_', '"'),
    '"requests_refused"', '"refusals"'), '"reconcile_failing"', '"reconciliation"')
WHERE name = 'alerts:told';

-- A checkout is found by its address. `upgrade.rs` fills the column from `checkout`.
ALTER TABLE bindings ADD COLUMN address {text};
CREATE INDEX bindings_by_address ON bindings (address) WHERE address IS NOT NULL;

-- Who has released or closed a payment, or cancelled an order.
CREATE TABLE interventions (
    id         {id},
    payment    {int},
    reference  {text},
    action     {text} NOT NULL,
    actor      {text} NOT NULL,
    note       {text},
    created_at {int}  NOT NULL
);
CREATE INDEX interventions_by_payment ON interventions (payment);
CREATE INDEX interventions_by_order ON interventions (reference);

-- A row that can be updated within its page needs no new index entries.
{postgres_only} ALTER TABLE payments SET (fillfactor = 80);
{postgres_only} ALTER TABLE orders SET (fillfactor = 80);
