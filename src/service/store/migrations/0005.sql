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
