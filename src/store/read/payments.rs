//! Finding payments and orders.

use std::{cmp::Reverse, time::Duration};

use jiff::Timestamp;

use super::Conditions;
use crate::{
    payment::{Kind, Payment, State},
    store::{
        Db, Result,
        records::{Body, StoredOrder, StoredPayment},
        terms::term,
        value::{Row, Value, values},
    },
};

/// A search for the start of a text looks at this many index entries.
const MAX_PREFIX_MATCHES: u32 = 1000;
/// How far replicas' clocks may disagree before a filter by date can miss a payment.
const CLOCK_MARGIN: Duration = Duration::from_hours(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// An id, reference, address or e-mail, or the start of one.
    pub search: Option<String>,
    pub state: Option<State>,
    /// Unset, it leaves out notifications of unknown types, unless there is a search.
    pub kind: Option<Kind>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// The id of the last payment on the page before.
    pub before: Option<i64>,
}

/// A payment with the body behind its `fields`.
#[derive(Debug, Clone)]
pub(crate) struct Listed {
    pub stored: StoredPayment,
    pub updated_at: Timestamp,
    pub body: Body,
}

impl Listed {
    fn select(from: &str) -> String {
        format!(
            "SELECT {}, p.updated_at, n.format, n.body FROM {from} CROSS JOIN notifications n",
            StoredPayment::COLUMNS
        )
    }

    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            stored: StoredPayment::read(row)?,
            updated_at: row.take()?,
            body: Body::read(row)?,
        })
    }

    /// The payment as an event would show it.
    pub(crate) fn payment(&self) -> Payment {
        Payment { fields: self.body.fields(), ..self.stored.snapshot.payment.clone() }
    }
}

/// One page, newest first.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<Listed>> {
    let mut page = |from, order, mut conditions: Conditions<'_>| {
        conditions.with(&format!("{order} < ?"), filter.before);
        let sql = format!(
            "{} {}",
            Listed::select(from),
            conditions.tail(&format!("{order} DESC"), limit)
        );
        db.all(&sql, &conditions.params, Listed::read)
    };
    let Some(search) = filter.search.as_deref().map(str::trim) else {
        return page("payments p", "p.id", filter.conditions());
    };

    // Whole matches come from the index in order, so there can be any number of them.
    let mut whole = filter.conditions();
    whole.always("p.id = t.payment");
    whole.with("t.term = ?", Some(term(search)));
    let mut found = page("terms t CROSS JOIN payments p", "t.payment", whole)?;

    let mut partial = filter.conditions();
    let mut starting = |select: &str, column: &str, start: String| {
        let (end, start) = (partial.mark(format!("{start}{}", char::MAX)), partial.mark(start));
        format!(
            "SELECT id FROM ({select} WHERE {column} >= {start} AND {column} < {end}
             ORDER BY {column} LIMIT {MAX_PREFIX_MATCHES}) AS matches"
        )
    };
    let by_id = [search.to_owned(), search.to_uppercase(), search.to_lowercase()]
        .map(|id| starting("SELECT id FROM payments", "external_id", id));
    let by_term = starting("SELECT payment AS id FROM terms", "term", term(search));
    partial.always("p.id = m.id");
    let from = format!("({by_term} UNION {}) AS m CROSS JOIN payments p", by_id.join(" UNION "));
    found.extend(page(&from, "m.id", partial)?);

    found.sort_by_key(|listed| Reverse(listed.stored.id));
    found.dedup_by_key(|listed| listed.stored.id);
    found.truncate(limit as usize);
    Ok(found)
}

impl Filter {
    fn conditions(&self) -> Conditions<'static> {
        let mut conditions = Conditions::default();
        conditions.always("n.id = p.notification");
        if let Some(state) = self.state {
            conditions.always(format!("p.state = '{state}'"));
        }
        match self.kind {
            None if self.search.is_some() => {}
            None => conditions.always("p.kind <> 'other'"),
            Some(Kind::Payment) => conditions.always("p.kind = 'payment'"),
            // The second half lets SQLite see that the partial index applies.
            Some(kind) => conditions.always(format!("p.kind = '{kind}' AND p.kind <> 'payment'")),
        }
        // Ids rise with time, so a range of times is also a range of ids, which ends the scan.
        conditions.with("p.created_at + 0 >= ?", self.since);
        conditions.with(
            "p.id > coalesce((SELECT id FROM payments WHERE created_at < ? ORDER BY created_at DESC LIMIT 1), 0)",
            self.since.and_then(|since| since.checked_sub(CLOCK_MARGIN).ok()),
        );
        conditions.with("p.created_at + 0 < ?", self.until);
        conditions.with(
            &format!("p.id < coalesce((SELECT id FROM payments WHERE created_at > ? ORDER BY created_at LIMIT 1), {})", i64::MAX),
            self.until.and_then(|until| until.checked_add(CLOCK_MARGIN).ok()),
        );
        conditions
    }
}

/// The payments that have these ids at CoinPayments. Kinds can share an id, though they rarely do.
pub(crate) fn by_external_ids(db: &mut Db<'_>, ids: &[String]) -> Result<Vec<Listed>> {
    let sql = format!(
        "{} WHERE n.id = p.notification AND p.external_id = ANY($1)",
        Listed::select("payments p")
    );
    db.any(&sql, &ids.iter().map(Value::from).collect::<Vec<_>>(), Listed::read)
}

/// The oldest payments in this state that have exactly this reference.
pub(crate) fn by_reference(
    db: &mut Db<'_>,
    reference: &str,
    state: State,
    limit: u32,
) -> Result<Vec<StoredPayment>> {
    let sql = format!(
        "SELECT {} FROM terms t CROSS JOIN payments p
         WHERE t.term = $1 AND p.id = t.payment AND p.state = $2 ORDER BY t.payment LIMIT $3",
        StoredPayment::COLUMNS
    );
    let mut found =
        db.all(&sql, &values![term(reference), state.as_str(), limit], StoredPayment::read)?;
    found.retain(|stored| stored.snapshot.payment.reference.as_deref() == Some(reference));
    Ok(found)
}

pub(crate) fn order(db: &mut Db<'_>, reference: &str) -> Result<Option<StoredOrder>> {
    let sql = format!("{} WHERE reference = $1", StoredOrder::SELECT);
    Ok(db.all(&sql, &values![reference], StoredOrder::read)?.pop())
}
