//! The tables, as writes and copies need to know them.

use crate::service::store::engine::Table;

macro_rules! tables {
    ($($constant:ident = $name:ident($($column:ident $type:ident),+);)+) => {
        $(pub(crate) const $constant: &Table = &Table {
            name: stringify!($name),
            columns: &[$((stringify!($column), stringify!($type))),+],
        };)+
        #[cfg(feature = "cli")]
        pub(crate) const TABLES: &[&Table] = &[$($constant),+];
    };
}

tables! {
    PAYMENTS = payments(id int8, account text, kind text, external_id text, created_at int8,
        state text, notification int8, updated_at int8, data text, order_reference text, hold text, concern text, concern_mark int8, completed_at int8);
    TERMS = terms(term text, payment int8);
    NOTIFICATIONS = notifications(id int8, payment int8, format text, digest bytea, body bytea,
        effect text, note text, repeats int8, received_at int8, route text);
    EVENTS = events(id int8, payment int8, notification int8, public_id text, action text,
        created_at int8, data text);
    DELIVERIES = deliveries(id int8, event int8, payment int8, handler text, handler_group text,
        rung text, created_at int8, state text, due_at int8, lease int8, failures int8, reason text,
        was_tried int8);
    ATTEMPTS = attempts(id int8, delivery int8, started_at int8, duration_ms int8, succeeded int8,
        outcome text, reply text, sent_as text, sent text);
    ORDERS = orders(id int8, reference text, amount text, currency text, number text,
        created_at int8, expires_at int8, cancelled_at int8, paid_by text, awaits text, may_have_shipped int8, term text);
    BINDINGS = bindings(id int8, reference text, payment_id text, checkout text, address text, email text);
    ADDRESSES = addresses(id int8, place text, reference text, platform text, coin text, address text, dest_tag text);
    WITHDRAWALS = withdrawals(payment int8, reference text, state text, coin text, amount text, requested_at int8,
        spend_request text, sought_on text);
    INTERVENTIONS = interventions(id int8, payment int8, reference text, action text, actor text,
        note text, created_at int8);
    ASKS = asks(name text, part text, changed_at int8, due_at int8, failures int8, ipn_url text,
        data text, client_id text);
    WALLETS = wallets(id text, balance text, transactions int8, read_at int8, failures int8);
    REFUSALS = refusals(id int8, received_at int8, signed int8, data text, body bytea);
    COUNTERS = counters(name text, value int8);
    STATE = state(name text, value text);
}
