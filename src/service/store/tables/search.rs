//! Listing and searching payments and orders.
//!
//! A search first finds all of its [`Matches`] in the indexes. A list then reads only those rows, so
//! any filter can go with it.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap},
    ops::Bound,
};

use roaring::RoaringBitmap;

use super::{
    Conditions,
    terms::{Subject, last_number, term},
};
use crate::payment::Kind;
use crate::service::{
    rules::plain_payment_id,
    store::{
        Db, Result, StoreError,
        engine::{FromRow, KeyQuery, columns, values},
    },
};

/// How many index entries one query reads.
const ENTRIES: u32 = 10_000;
/// How many matches one query tests against a filter.
const CANDIDATES: usize = 1000;
/// Among this many first matches, a payment that has paid its order is moved ahead.
const RANKED: usize = 1000;
/// What follows the colon of a payment URI is no shorter. That of `user:7` is not an address.
const MIN_ADDRESS_CHARS: usize = 8;

/// The ids of the rows that a search has found. They take at most a bit for each row of the store.
#[derive(Debug, Clone, Default)]
pub(crate) struct Matches {
    exact: RoaringBitmap,
    /// The first to be listed, in their order.
    ranked: Vec<u32>,
    /// The others that are exact, and then the rest.
    unranked: [RoaringBitmap; 2],
}

impl Matches {
    pub(crate) fn is_exact(&self, row: i64) -> bool {
        u32::try_from(row).is_ok_and(|row| self.exact.contains(row))
    }

    pub(in crate::service::store) fn add(&mut self, row: i64, is_exact: bool) -> Result<()> {
        let too_many = |_| StoreError::Statement("the store has too many rows to search".into());
        let set = if is_exact { &mut self.exact } else { &mut self.unranked[1] };
        set.insert(row.try_into().map_err(too_many)?);
        Ok(())
    }

    /// Adds what the indexes have, and puts all in order.
    pub(in crate::service::store) fn complete(
        mut self,
        db: &mut Db<'_>,
        subject: Subject,
        search: &Search,
    ) -> Result<Self> {
        let (term_sources, id_sources) = sources(subject);
        for (sources, names) in [(term_sources, search.terms()), (id_sources, search.ids())] {
            sources.iter().try_for_each(|source| self.add_from(db, source, &names))?;
        }
        self.unranked[0] = self.exact.clone();
        self.unranked[1] -= &self.exact;
        if subject == Subject::Payment {
            self.rank(db)?;
        }
        Ok(self)
    }

    fn add_from(&mut self, db: &mut Db<'_>, source: &str, names: &Names) -> Result<()> {
        let sql = format!(
            "SELECT name, target FROM ({source}) AS s
             WHERE name >= $1 AND (name, target) > ($1, $2) AND name <= $3
             ORDER BY name, target LIMIT {ENTRIES}"
        );
        for (first, last) in names.ranges() {
            let mut next = Some((first, 0_i64));
            while let Some((name, target)) = next {
                let mut page = db.query::<(String, i64)>(&sql, &values![name, target, &last])?;
                page.iter().try_for_each(|(name, row)| self.add(*row, names.is_exact(name)))?;
                let is_full = page.len() == ENTRIES as usize;
                next = page.pop().filter(|_| is_full);
            }
        }
        Ok(())
    }

    /// Moves the payment that has paid an order before that order's other attempts. Among exact
    /// matches, purchases come first: a customer's number may equal an order's.
    fn rank(&mut self, db: &mut Db<'_>) -> Result<()> {
        let sql = "SELECT id, kind, order_reference, CAST(CASE
                       WHEN external_id = (SELECT paid_by FROM orders WHERE reference = order_reference) THEN 2
                       WHEN completed_at IS NOT NULL THEN 1 ELSE 0
                   END AS BIGINT) FROM payments WHERE id = ANY($1)";
        let mut first = db.any::<Ranked>(KeyQuery::new(sql, self.after(None).take(RANKED)))?;
        let mut newest_of_order = HashMap::new();
        for Ranked { id, order, .. } in &first {
            let newest = newest_of_order.entry((order.clone(), self.exact.contains(*id)));
            newest.and_modify(|newest: &mut u32| *newest = *id.max(newest)).or_insert(*id);
        }
        first.sort_by_cached_key(|&Ranked { id, kind, ref order, claim }| {
            let is_exact = self.exact.contains(id);
            let has_paid = order.is_some() && claim > 0;
            let place = if has_paid { newest_of_order[&(order.clone(), is_exact)] } else { id };
            Reverse((is_exact, is_exact && kind == Kind::Payment, place, claim, id))
        });
        self.ranked = first.into_iter().map(|ranked| ranked.id).collect();
        let ranked = RoaringBitmap::from_iter(&self.ranked);
        self.unranked.iter_mut().for_each(|set| *set -= &ranked);
        Ok(())
    }

    /// Those that are listed after this row: exact ones first, and newest first.
    fn after(&self, row: Option<i64>) -> impl Iterator<Item = u32> {
        let row = row.map(|row| u32::try_from(row).unwrap_or(0));
        let place = self.ranked.iter().position(|ranked| Some(*ranked) == row);
        let (ranked, ends) = match (row, place) {
            (None, _) => (&self.ranked[..], [Bound::Unbounded; 2]),
            (_, Some(place)) => (&self.ranked[place + 1..], [Bound::Unbounded; 2]),
            (Some(row), None) if self.exact.contains(row) => {
                (&[][..], [Bound::Excluded(row), Bound::Unbounded])
            }
            (Some(row), None) => (&[][..], [Bound::Excluded(0), Bound::Excluded(row)]),
        };
        let unranked = self.unranked.iter().zip(ends);
        let unranked = unranked.flat_map(|(set, end)| set.range((Bound::Unbounded, end)).rev());
        ranked.iter().copied().chain(unranked)
    }
}

/// What decides a payment's place among the first matches.
struct Ranked {
    id: u32,
    kind: Kind,
    order: Option<String>,
    /// 2 if its order is paid by it, 1 if it has otherwise completed, and else 0.
    claim: u32,
}

columns!(Ranked { id, kind, order, claim });

/// The queries for terms and those for ids. Each gives a `name`, and the row that it finds as
/// `target`. Ids need no terms, since their columns have indexes of their own.
fn sources(subject: Subject) -> (&'static [&'static str], &'static [&'static str]) {
    match subject {
        Subject::Payment => (
            &[
                "SELECT term AS name, target FROM terms WHERE subject = 'p'",
                // A checkout's e-mail, even where the payment has been reported with another.
                "SELECT term AS name, p.id AS target FROM terms CROSS JOIN orders o CROSS JOIN payments p
                 WHERE subject = 'o' AND term LIKE '%@%' AND o.id = target AND order_reference = reference",
            ],
            &[
                "SELECT external_id AS name, id AS target FROM payments",
                "SELECT their_id AS name, p.id AS target FROM withdrawals JOIN payments p ON external_id = own_id",
            ],
        ),
        Subject::Order => (
            &["SELECT term AS name, target FROM terms WHERE subject = 'o'"],
            &[
                "SELECT reference AS name, id AS target FROM orders",
                "SELECT payment_id AS name, o.id AS target FROM bindings JOIN orders o USING (reference)",
            ],
        ),
    }
}

/// The payments or orders that meet some conditions, and match a search if there is one.
pub(super) struct Listing<'a> {
    pub subject: Subject,
    pub columns: String,
    pub conditions: Conditions<'a>,
    pub matches: Option<&'a Matches>,
}

impl Listing<'_> {
    /// The page that follows the row with this id: newest first, or in the order of the matches.
    pub(super) fn page<T: FromRow>(
        mut self,
        db: &mut Db<'_>,
        after: Option<i64>,
        limit: u32,
    ) -> Result<Vec<T>> {
        let Self { subject, columns, conditions, matches } = &mut self;
        let table = subject.table();
        let Some(matches) = matches else {
            conditions.with("id < ?", after);
            let sql =
                format!("SELECT {columns} FROM {table} {}", conditions.tail("id DESC", limit));
            return db.query(&sql, &conditions.params);
        };
        let (mut rest, mut page) = (matches.after(after), Vec::new());
        // Where no filter drops any, the first query is the only one.
        let mut count = limit as usize;
        while page.len() < limit as usize {
            let candidates: Vec<i64> = rest.by_ref().take(count).map(i64::from).collect();
            if candidates.is_empty() {
                break;
            }
            count = CANDIDATES;
            let mut conditions = conditions.clone();
            conditions.among("id", candidates.iter().copied(), db.dialect());
            let sql = format!("SELECT id, {columns} FROM {table} {}", conditions.clause());
            let mut found = HashMap::<i64, T>::from_iter(db.query(&sql, &conditions.params)?);
            page.extend(candidates.iter().filter_map(|row| found.remove(row)));
        }
        page.truncate(limit as usize);
        Ok(page)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Search {
    /// The text itself, and whatever else it may stand for.
    readings: BTreeSet<String>,
}

impl Search {
    /// `None` for a blank text.
    pub(crate) fn new(text: &str) -> Option<Self> {
        let text = text.trim();
        let bare = without_punctuation(in_angle_brackets(text).unwrap_or(text));
        let readings =
            [text, bare].into_iter().chain(order_number(bare)).chain(addresses_of_uri(bare));
        let readings = readings.filter(|reading| !reading.is_empty());
        (!text.is_empty()).then(|| Self { readings: readings.map(str::to_owned).collect() })
    }

    /// As the index spells them.
    pub(in crate::service::store) fn terms(&self) -> Names {
        let starts: BTreeSet<_> = self.readings.iter().map(|text| term(text)).collect();
        // The index has a number without its leading zeros.
        let numbers = starts.iter().filter(|text| is_number(text)).filter_map(|it| last_number(it));
        let exact = numbers.map(str::to_owned).chain(starts.clone()).collect();
        Names { starts, exact }
    }

    /// In each way in which an id may be spelt.
    pub(super) fn ids(&self) -> Names {
        let spellings = |id: &String| [plain_payment_id(id), id.to_uppercase(), id.to_lowercase()];
        let starts: BTreeSet<_> = self.readings.iter().flat_map(spellings).collect();
        Names { exact: starts.clone(), starts }
    }
}

/// The terms or the ids that match a search.
pub(in crate::service::store) struct Names {
    starts: BTreeSet<String>,
    exact: BTreeSet<String>,
}

impl Names {
    pub(crate) fn is_exact(&self, name: &str) -> bool {
        self.exact.contains(name)
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.is_exact(name) || self.starts.iter().any(|start| name.starts_with(start))
    }

    /// The first and the last name of each range that matches.
    fn ranges(&self) -> impl Iterator<Item = (String, String)> {
        let prefixes = self.starts.iter().map(|it| (it.clone(), format!("{it}{}", char::MAX)));
        prefixes.chain(self.exact.difference(&self.starts).map(|it| (it.clone(), it.clone())))
    }
}

/// The address in `Ada <ada@example.com>`.
fn in_angle_brackets(text: &str) -> Option<&str> {
    Some(text.rsplit_once('<')?.1.split_once('>')?.0)
}

fn without_punctuation(text: &str) -> &str {
    text.trim_matches(|c: char| !c.is_alphanumeric())
}

/// The number in `25`, `order25`, `order 25` or `Order #25`. `order-25` is a reference as it stands.
fn order_number(text: &str) -> Option<&str> {
    let number = match text.split_at_checked("order".len()) {
        Some((word, rest)) if word.eq_ignore_ascii_case("order") => rest,
        _ => text,
    };
    Some(number.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '#' | ':')))
        .filter(|number| is_number(number))
}

/// The address in `litecoin:ADDRESS?amount=1` or `mailto:ADDRESS`, with its scheme and without,
/// since that of Bitcoin Cash is a part of it.
fn addresses_of_uri(text: &str) -> Vec<&str> {
    let uri = text.split_once('?').map_or(text, |(uri, _query)| uri);
    let Some((scheme, path)) = uri.split_once(':') else { return Vec::new() };
    let path = path.trim_start_matches('/');
    // Ethereum names its chain behind the address.
    let chain = path.split_once('@').filter(|(_, chain)| is_number(chain));
    let address = chain.map_or(path, |(address, _)| address);
    let is_uri = scheme.bytes().all(|byte| byte.is_ascii_alphabetic());
    if is_uri && address.len() >= MIN_ADDRESS_CHARS { vec![uri, address] } else { Vec::new() }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
