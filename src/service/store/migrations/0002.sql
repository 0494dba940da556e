-- Payments that wait for a person. Their `data` keeps its layout until they next change.
ALTER TABLE payments ADD COLUMN attention {int};
UPDATE payments SET attention = 1 WHERE state = 'held';
CREATE INDEX payments_in_need ON payments (id) WHERE attention = 1;

-- The new platform's UUIDs get one spelling. An id is one UUID, or a wallet's and a transaction's
-- with a colon between; each pass puts dashes into one of them.
CREATE TABLE respelt (payment {int}, kind {text}, head {text}, hex {text}, tail {text});
INSERT INTO respelt
SELECT id, kind, '', substr(external_id, 1, 32), substr(external_id, 33) FROM payments
WHERE account = '' AND kind <> 'other' AND substr(external_id, 33, 1) IN ('', ':');
UPDATE payments SET external_id = plain.external_id FROM (
    SELECT min(payment) AS payment, kind, head || lower(substr(hex, 1, 8) || '-' || substr(hex, 9, 4) || '-' || substr(hex, 13, 4) || '-'
        || substr(hex, 17, 4) || '-' || substr(hex, 21, 12)) || tail AS external_id
    FROM respelt WHERE length(hex) = 32 AND ltrim(lower(hex), '0123456789abcdef') = '' GROUP BY 2, 3
) AS plain WHERE payments.id = plain.payment AND NOT EXISTS (
    SELECT 1 FROM payments p WHERE (p.external_id, p.kind, p.account) = (plain.external_id, plain.kind, '')
);
DELETE FROM respelt;
INSERT INTO respelt
SELECT id, kind, substr(external_id, 1, length(external_id) - 32), substr(external_id, length(external_id) - 31), ''
FROM payments WHERE account = '' AND kind <> 'other' AND length(external_id) > 33
    AND substr(external_id, length(external_id) - 32, 1) = ':';
UPDATE payments SET external_id = plain.external_id FROM (
    SELECT min(payment) AS payment, kind, head || lower(substr(hex, 1, 8) || '-' || substr(hex, 9, 4) || '-' || substr(hex, 13, 4) || '-'
        || substr(hex, 17, 4) || '-' || substr(hex, 21, 12)) || tail AS external_id
    FROM respelt WHERE length(hex) = 32 AND ltrim(lower(hex), '0123456789abcdef') = '' GROUP BY 2, 3
) AS plain WHERE payments.id = plain.payment AND NOT EXISTS (
    SELECT 1 FROM payments p WHERE (p.external_id, p.kind, p.account) = (plain.external_id, plain.kind, '')
);
DROP TABLE respelt;

-- Kept only while a notification is unreadable; after that it is the payment's.
ALTER TABLE notifications ADD COLUMN route {text};

-- The payments that may pay an order: its checkouts, and one that it was registered with.
CREATE TABLE bindings (
    id         {id},
    reference  {text} NOT NULL,
    payment_id {text} NOT NULL,
    checkout   {text}
);
INSERT INTO bindings
SELECT row_number() OVER (ORDER BY created_at, reference), reference, payment_id, checkout
FROM orders WHERE payment_id IS NOT NULL;
CREATE INDEX bindings_by_order ON bindings (reference);
CREATE INDEX bindings_by_payment ON bindings (payment_id);

CREATE TABLE new_orders (
    id           {id},
    reference    {text} NOT NULL,
    amount       {text} NOT NULL,
    currency     {text} NOT NULL,
    number       {text},          -- the digits that the reference ends in, for searches
    created_at   {int}  NOT NULL,
    expires_at   {int},
    cancelled_at {int},
    paid_by      {text}           -- the payment's id at CoinPayments
);
INSERT INTO new_orders
SELECT row_number() OVER (ORDER BY o.created_at, o.reference), o.reference, o.amount, o.currency,
    nullif(ltrim(substr(o.reference, length(rtrim(o.reference, '0123456789')) + 1), '0'), ''),
    o.created_at, NULL, NULL, p.external_id
FROM orders o LEFT JOIN payments p ON p.id = o.paid_by;
DROP TABLE orders;
ALTER TABLE new_orders RENAME TO orders;
CREATE UNIQUE INDEX orders_by_reference ON orders (reference);
CREATE INDEX orders_by_number ON orders (number) WHERE number IS NOT NULL;
CREATE INDEX orders_unpaid ON orders (id) WHERE paid_by IS NULL;

-- What reconciliation asks about, and when. It adds the open payments that are there by itself.
CREATE TABLE asks (
    name       {text} PRIMARY KEY, -- the part, a colon and the id
    part       {text} NOT NULL,
    changed_at {int}  NOT NULL,    -- when it was listed, or its status last changed
    due_at     {int},              -- null while it is left alone
    failures   {int}  NOT NULL,
    url        {text},             -- its `ipn_url`, while it is not ours
    data       {text} NOT NULL
) {clustered};
CREATE INDEX asks_due ON asks (part, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX asks_by_url ON asks (url) WHERE url IS NOT NULL;
DELETE FROM state WHERE name LIKE 'reconcile:cursor:%' OR name = 'reconcile:wallets';

-- Search terms now follow behind the writer. What is stored has some, and gets the rest in time.
INSERT INTO state SELECT 'index:new', '[' || coalesce(max(id), 0) || ',null]' FROM notifications;
INSERT INTO state SELECT 'index:old', '[0,' || coalesce(max(id), 0) || ']' FROM notifications;

-- A delivery knows where on the ladder its event stands, so that a higher one can supersede it.
CREATE TABLE new_deliveries (
    id            {id},
    event         {int}  NOT NULL,
    payment       {int}  NOT NULL,
    handler       {text} NOT NULL,
    handler_group {text} NOT NULL,
    rung          {text},          -- the payment's state after the event
    created_at    {int}  NOT NULL,
    state         {text} NOT NULL,
    due_at        {int},           -- null behind another delivery; while leased, the lease's end
    lease         {int},
    failures      {int}  NOT NULL,
    reason        {text}           -- why an IPN script is not sent the event
);
INSERT INTO new_deliveries
SELECT d.id, d.event, d.payment, d.handler, d.handler_group,
    CASE e.action WHEN 'updated' THEN 'completed' WHEN 'received' THEN NULL ELSE e.action END,
    d.created_at, d.state, d.due_at, d.lease, d.failures, NULL
FROM deliveries d LEFT JOIN events e ON e.id = d.event;
DROP TABLE deliveries;
ALTER TABLE new_deliveries RENAME TO deliveries;
CREATE INDEX deliveries_by_payment ON deliveries (payment);
CREATE INDEX deliveries_due ON deliveries (handler, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_undelivered ON deliveries (state, id) WHERE state <> 'delivered';

-- What an attempt sent. Only a body that is stored nowhere else is in `sent`.
ALTER TABLE attempts ADD COLUMN sent_as {text};
ALTER TABLE attempts ADD COLUMN sent {text};
