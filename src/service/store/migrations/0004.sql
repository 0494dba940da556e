-- Why a payment needs a person, and since when, in microseconds. `upgrade.rs` fills both from `data`.
DROP INDEX payments_in_need;
ALTER TABLE payments DROP COLUMN attention;
ALTER TABLE payments ADD COLUMN concern {text};
ALTER TABLE payments ADD COLUMN concern_mark {int};
CREATE INDEX payments_in_need ON payments (concern, concern_mark) WHERE concern IS NOT NULL;

-- A store that has run since its restore is not paused. `upgrade.rs` pauses one that has not.
DELETE FROM state WHERE name = 'restored' AND value <> '"not_started"';

-- Whether one of its payments is held as `restored`, and not closed.
ALTER TABLE orders ADD COLUMN may_have_shipped {int} NOT NULL DEFAULT 0;

-- Handlers are kept in sets, by where they are defined.
UPDATE state SET name = 'handlers', value = '{"earlier":' || value || '}' WHERE name = 'routing';

-- The customers' deposit addresses. One that has two spellings has two rows.
CREATE TABLE addresses (
    id        {int}  PRIMARY KEY,
    place     {text} NOT NULL,    -- the platform, one spelling of the address, and the tag
    reference {text} NOT NULL,
    platform  {text} NOT NULL,
    coin      {text} NOT NULL,
    address   {text} NOT NULL,
    dest_tag  {text}
);
CREATE UNIQUE INDEX addresses_by_place ON addresses (place, coin);
CREATE INDEX addresses_by_reference ON addresses (reference);

-- An index of the withdrawals that coinhook has made. Each row follows from its payment's `data`.
CREATE TABLE withdrawals (
    payment       {int}  PRIMARY KEY,
    reference     {text} NOT NULL UNIQUE,
    state         {text} NOT NULL,
    coin          {text},
    amount        {text},
    requested_at  {int}  NOT NULL,
    spend_request {text},
    sought_on     {text}          -- its platform, while that may have it under an id that we do not know
);
CREATE INDEX withdrawals_by_time ON withdrawals (coin, requested_at);
CREATE INDEX withdrawals_by_state ON withdrawals (state, payment);
CREATE INDEX withdrawals_by_spend ON withdrawals (spend_request) WHERE spend_request IS NOT NULL;
CREATE INDEX withdrawals_sought ON withdrawals (sought_on) WHERE sought_on IS NOT NULL;

-- `upgrade.rs` fills these too. `term` is the reference as a search spells it, where that differs.
ALTER TABLE payments ADD COLUMN completed_at {int};
ALTER TABLE orders ADD COLUMN term {text};
ALTER TABLE bindings ADD COLUMN email {text};
CREATE INDEX orders_by_term ON orders (term) WHERE term IS NOT NULL;
CREATE INDEX bindings_by_email ON bindings (email) WHERE email IS NOT NULL;
