//! Listing and searching payments and orders. A search gives exact matches first, then the rest.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Conditions, row_list,
    terms::{Subject, last_number, term},
};
use crate::service::{
    rules::plain_payment_id,
    store::{Db, PaymentRow, Result, engine::FromRow},
};

/// A search for the start of a text looks at this many index entries.
pub(in crate::service::store) const MAX_PREFIX_MATCHES: u32 = 1000;

/// What is looked for.
#[derive(Debug, Clone)]
pub(crate) struct Search {
    text: String,
}

impl Search {
    /// `None` for a blank text. `Order #25`, `order 25` and `#25` stand for `25`.
    pub(crate) fn new(text: &str) -> Option<Self> {
        let text = text.trim();
        let lower = text.to_ascii_lowercase();
        let rest = lower
            .strip_prefix("order")
            .filter(|rest| rest.starts_with([' ', '#']))
            .unwrap_or(&lower);
        let number = Some(rest.trim_start_matches([' ', '#'])).filter(|rest| is_number(rest));
        (!text.is_empty()).then(|| Self { text: number.unwrap_or(text).to_owned() })
    }

    /// What a term must begin with.
    pub(in crate::service::store) fn term(&self) -> String {
        term(&self.text)
    }

    /// The terms that match exactly: the text, and for a number, that without its leading zeros.
    pub(in crate::service::store) fn exact_terms(&self) -> BTreeSet<String> {
        let number = last_number(&self.text).filter(|_| is_number(&self.text));
        [self.term()].into_iter().chain(number.map(term)).collect()
    }

    /// The ways in which an id may be spelt.
    fn ids(&self) -> BTreeSet<String> {
        [plain_payment_id(&self.text), self.text.to_uppercase(), self.text.to_lowercase()].into()
    }

    /// Queries for the first rows that have a term or an id that begins with this text.
    fn prefix_queries(&self, subject: Subject, conditions: &mut Conditions<'_>) -> Vec<String> {
        let mut query = |source: &str, start: String| {
            let end = conditions.mark(format!("{start}{}", char::MAX));
            let start = conditions.mark(start);
            format!(
                "SELECT target FROM (SELECT target FROM ({source}) AS s WHERE name >= {start} AND name < {end}
                 ORDER BY name LIMIT {MAX_PREFIX_MATCHES}) AS matches"
            )
        };
        let mut queries = vec![query(&term_source(subject), self.term())];
        for source in id_sources(subject) {
            queries.extend(self.ids().into_iter().map(|id| query(source, id)));
        }
        queries
    }

    /// Whether any of the prefix queries reaches its limit.
    pub(super) fn is_too_common(&self, db: &mut Db<'_>, subject: Subject) -> Result<bool> {
        let mut conditions = Conditions::default();
        let is_full =
            |query| format!("(SELECT count(*) FROM ({query}) AS m) >= {MAX_PREFIX_MATCHES}");
        let tests: Vec<_> =
            self.prefix_queries(subject, &mut conditions).iter().map(is_full).collect();
        let sql = format!("SELECT count(*) WHERE {}", tests.join(" OR "));
        Ok(db.scalar::<i64>(&sql, &conditions.params)? > Some(0))
    }
}

/// A query for each term as `name`, with the row that it finds as `target`.
fn term_source(subject: Subject) -> String {
    format!("SELECT term AS name, target FROM terms WHERE subject = '{subject}'")
}

/// The same for ids. They need no terms, since their columns have indexes of their own.
fn id_sources(subject: Subject) -> &'static [&'static str] {
    match subject {
        Subject::Payment => &[
            "SELECT external_id AS name, id AS target FROM payments",
            "SELECT their_id AS name, p.id AS target FROM withdrawals JOIN payments p ON external_id = own_id",
        ],
        Subject::Order => &[
            "SELECT reference AS name, id AS target FROM orders",
            "SELECT payment_id AS name, o.id AS target FROM bindings JOIN orders o USING (reference)",
        ],
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The cursor of the page that follows this row: its id, negated if it is an exact match.
pub(crate) fn place(row: i64, exact: Option<bool>) -> i64 {
    if exact == Some(true) { -row } else { row }
}

/// The payments or orders that meet some conditions, and match a search if there is one.
pub(super) struct Listing<'a> {
    pub subject: Subject,
    pub columns: String,
    pub conditions: Conditions<'a>,
    pub search: Option<&'a Search>,
    /// The matches that the index does not have yet, each with whether it is exact.
    pub unindexed: &'a BTreeMap<PaymentRow, bool>,
}

impl Listing<'_> {
    /// The page after a [`place`], newest first. In a search, each row says whether it is exact.
    pub(super) fn page<T: FromRow>(
        &self,
        db: &mut Db<'_>,
        after: Option<i64>,
        limit: u32,
    ) -> Result<Vec<(T, Option<bool>)>> {
        let newest =
            |rows: BTreeMap<i64, T>, exact| rows.into_values().rev().map(move |it| (it, exact));
        let Some(search) = self.search else {
            let rows = self.rows(db, None, self.conditions.clone(), after, limit)?;
            return Ok(newest(rows, None).collect());
        };
        let mut page = Vec::new();
        if after.is_none_or(i64::is_negative) {
            let rows = self.exact_matches(db, search, after.map(i64::saturating_neg), limit)?;
            page.extend(newest(rows, Some(true)));
        }
        if page.len() < limit as usize {
            let rows =
                self.other_matches(db, search, after.filter(|it| !it.is_negative()), limit)?;
            page.extend(newest(rows, Some(false)));
        }
        page.truncate(limit as usize);
        Ok(page)
    }

    fn exact_matches<T: FromRow>(
        &self,
        db: &mut Db<'_>,
        search: &Search,
        before: Option<i64>,
        limit: u32,
    ) -> Result<BTreeMap<i64, T>> {
        let mut conditions = self.conditions.clone();
        let matches = self.exact_without_terms(search, &mut conditions);
        let mut rows = self.rows(db, Some(matches), conditions, before, limit)?;
        // One term can find any number of rows. Queried alone, the index gives them in order.
        for term in search.exact_terms() {
            let mut conditions = self.conditions.clone();
            conditions.with("m.name = ?", Some(term));
            rows.extend(self.rows(
                db,
                Some(term_source(self.subject)),
                conditions,
                before,
                limit,
            )?);
        }
        Ok(rows)
    }

    fn other_matches<T: FromRow>(
        &self,
        db: &mut Db<'_>,
        search: &Search,
        before: Option<i64>,
        limit: u32,
    ) -> Result<BTreeMap<i64, T>> {
        let mut conditions = self.conditions.clone();
        let exact = self.exact_without_terms(search, &mut conditions);
        let terms = conditions.list(search.exact_terms());
        conditions.always(format!(
            "m.target NOT IN ({exact}) AND NOT EXISTS ({} AND term IN ({terms}) AND target = m.target)",
            term_source(self.subject)
        ));
        let mut queries = search.prefix_queries(self.subject, &mut conditions);
        queries.push(self.unindexed_matches(false));
        self.rows(db, Some(queries.join(" UNION ")), conditions, before, limit)
    }

    /// A query for the rows that match exactly by an id, or that the index does not have yet.
    fn exact_without_terms(&self, search: &Search, conditions: &mut Conditions<'_>) -> String {
        let ids = conditions.list(search.ids());
        let by_id = |source| format!("SELECT target FROM ({source}) AS s WHERE name IN ({ids})");
        let mut queries: Vec<_> = id_sources(self.subject).iter().map(by_id).collect();
        queries.push(self.unindexed_matches(true));
        queries.join(" UNION ")
    }

    fn unindexed_matches(&self, exact: bool) -> String {
        let matches = self.unindexed.iter().filter(|(_, is_exact)| **is_exact == exact);
        let rows = row_list(matches.map(|(row, _)| *row));
        format!("SELECT id AS target FROM payments WHERE id IN ({rows})")
    }

    /// The newest rows before an id, by their ids. `matches` is a query that limits them to its targets.
    fn rows<T: FromRow>(
        &self,
        db: &mut Db<'_>,
        matches: Option<String>,
        mut conditions: Conditions<'_>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<BTreeMap<i64, T>> {
        let table = self.subject.table();
        let (from, id) = match matches {
            None => (table.to_owned(), "id"),
            // `CROSS JOIN` makes SQLite start at the matches, and not at all rows of a state.
            Some(matches) => {
                conditions.always("id = m.target");
                (format!("({matches}) AS m CROSS JOIN {table}"), "m.target")
            }
        };
        conditions.with(&format!("{id} < ?"), before);
        let tail = conditions.tail(&format!("{id} DESC"), limit);
        let sql = format!("SELECT {id} AS listed_id, {} FROM {from} {tail}", self.columns);
        Ok(db.query(&sql, &conditions.params)?.into_iter().collect())
    }
}
