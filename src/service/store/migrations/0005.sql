-- Where the store lives, so that it can tell itself from a copy. `restore.rs` keeps its one row.
-- It has no key, so that tools which rebuild tables, such as pg_repack, leave it alone.
CREATE TABLE home (
    identity {text} NOT NULL,
    witness  {text},           -- SQLite: which file holds the number of commits a second time
    commits  {int}  NOT NULL
);
{postgres_only} ALTER TABLE home REPLICA IDENTITY FULL;

-- Whether a delivery's handler may have got it. Unlike `failures`, a retry by hand leaves it.
ALTER TABLE deliveries ADD COLUMN was_tried {int} NOT NULL DEFAULT 0;
UPDATE deliveries SET was_tried = 1 WHERE state <> 'delivered'
    AND (lease IS NOT NULL OR EXISTS (SELECT 1 FROM attempts WHERE delivery = deliveries.id));
DELETE FROM state WHERE name = 'deliveries:arranged_for';

-- An early release could bind one payment id to two orders. Only the first could ever be paid by it.
DELETE FROM bindings WHERE EXISTS (
    SELECT 1 FROM bindings earlier WHERE earlier.payment_id = bindings.payment_id AND earlier.id < bindings.id
);

-- Orders join payments in the one search index.
CREATE TABLE new_terms (
    subject {text} NOT NULL, -- 'p' for a payment, 'o' for an order
    term    {text} NOT NULL,
    target  {int}  NOT NULL, -- the id of that payment or order
    PRIMARY KEY (subject, term, target)
) {clustered};
INSERT INTO new_terms SELECT 'p', term, payment FROM terms;
INSERT INTO new_terms SELECT 'o', term, id FROM (
    SELECT term, id FROM orders
    UNION SELECT number, id FROM orders
    UNION SELECT b.address, o.id FROM bindings b JOIN orders o USING (reference)
    UNION SELECT b.email, o.id FROM bindings b JOIN orders o USING (reference)
) AS found WHERE term <> '';
DROP TABLE terms;
ALTER TABLE new_terms RENAME TO terms;
DROP INDEX orders_by_term;
DROP INDEX orders_by_number;
DROP INDEX bindings_by_address;
DROP INDEX bindings_by_email;
ALTER TABLE orders DROP COLUMN term;
ALTER TABLE orders DROP COLUMN number;
ALTER TABLE bindings DROP COLUMN address;

-- The record of each withdrawal that coinhook has made. `to_5.rs` fills it from the payments.
DROP TABLE withdrawals;
CREATE TABLE withdrawals (
    id                {id},
    own_id            {text} NOT NULL UNIQUE, -- the `external_id` of its payment
    reference         {text},
    platform          {text} NOT NULL,
    amount            {text},
    coin              {text},
    currency_id       {text},
    address           {text},
    dest_tag          {text},
    receiver_pays_fee {int}  NOT NULL,
    requested_at      {int}  NOT NULL,
    state             {text} NOT NULL,
    failure           {text},
    status_text       {text},
    cost              {text} NOT NULL,
    call_number       {int},
    wallet            {text},
    spend_request     {text},
    their_id          {text},
    is_shown          {int}  NOT NULL,
    sought_until      {int}
);
CREATE INDEX withdrawals_by_time ON withdrawals (coin, requested_at);
CREATE INDEX withdrawals_by_state ON withdrawals (state, id);
CREATE INDEX withdrawals_by_their_id ON withdrawals (their_id) WHERE their_id IS NOT NULL;
CREATE INDEX withdrawals_by_spend ON withdrawals (spend_request) WHERE spend_request IS NOT NULL;
CREATE INDEX withdrawals_sought ON withdrawals (sought_until) WHERE sought_until IS NOT NULL;

INSERT INTO state SELECT 'restores', '{"count":0,"is_paused":false,"may_lack_wallets":true}'
    FROM state WHERE name = 'restored:unread' AND value LIKE '%v2%';
DELETE FROM state WHERE name = 'restored:unread';

-- Two tokens can share a ticker, so an address on the new platform has its currency's id too.
ALTER TABLE addresses ADD COLUMN currency_id {text} NOT NULL DEFAULT '';
ALTER TABLE addresses ADD COLUMN origin {text} NOT NULL DEFAULT 'made';
DROP INDEX addresses_by_place;
CREATE UNIQUE INDEX addresses_by_place ON addresses (place, coin, currency_id);

-- With `transactions`, they say where a wallet's list ended when it was last read.
ALTER TABLE wallets ADD COLUMN first_id {text};
ALTER TABLE wallets ADD COLUMN last_id {text};

-- The books: a period's completions and refunds are found without reading the other payments.
CREATE INDEX payments_by_completion ON payments (completed_at, id) WHERE completed_at IS NOT NULL;
CREATE TABLE refunds (
    payment     {int} PRIMARY KEY,
    refunded_at {int} NOT NULL
);
INSERT INTO refunds SELECT id, coalesce(
    (SELECT min(created_at) FROM events WHERE payment = payments.id AND action = 'reversed'), updated_at
) FROM payments WHERE state = 'reversed' AND completed_at IS NOT NULL;
CREATE INDEX refunds_by_time ON refunds (refunded_at);
