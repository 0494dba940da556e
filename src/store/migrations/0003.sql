-- A payment's order and its hold get columns. `upgrade.rs` fills them from `data`.
ALTER TABLE payments ADD COLUMN order_reference {text};
ALTER TABLE payments ADD COLUMN hold {text};
CREATE INDEX payments_by_order ON payments (order_reference) WHERE order_reference IS NOT NULL;

-- The id of a pending payment that has come in time. It keeps the order open.
ALTER TABLE orders ADD COLUMN awaits {text};
