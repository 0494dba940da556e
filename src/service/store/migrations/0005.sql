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
