//! One value of a table or of a list of facts, and the console's page that it leads to.

use std::fmt::Display;

use jiff::Timestamp;
use serde::Serialize;

use crate::{payment::Kind, values::Amount};

/// Any text in it can come from outside, so a renderer must escape all of it.
#[derive(Debug)]
pub(crate) struct Cell {
    pub value: Value,
    pub link: Option<String>,
    pub remarks: Vec<(Remark, String)>,
}

#[derive(Debug)]
pub(crate) enum Value {
    Text(Option<String>),
    Id(String),
    /// `colour` is a state, or `warn` or `bad`.
    State {
        word: &'static str,
        colour: &'static str,
    },
    Money {
        sum: Option<String>,
        currency: String,
    },
    Time(Option<Timestamp>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Remark {
    Plain,
    Good,
    Alarm,
    /// A terminal leaves it out, to keep rows short.
    Aside,
}

impl From<Value> for Cell {
    fn from(value: Value) -> Self {
        Self { value, link: None, remarks: Vec::new() }
    }
}

impl Cell {
    pub(super) fn text(text: Option<impl Display>) -> Self {
        Value::Text(text.map(|text| text.to_string())).into()
    }

    pub(super) fn state(word: &'static str) -> Self {
        Value::State { word, colour: word }.into()
    }

    pub(super) fn money(amount: Option<&Amount>, currency: Option<&str>) -> Self {
        let currency = currency.unwrap_or_default();
        let sum = amount.map(|amount| amount.display_in(currency));
        Value::Money { sum, currency: currency.into() }.into()
    }

    pub(super) fn time(time: Option<Timestamp>) -> Self {
        Value::Time(time).into()
    }

    pub(super) fn payment(id: &str, kind: Kind) -> Self {
        Self::from(Value::Id(id.into())).linked_to(payment_link(id, kind))
    }

    pub(super) fn order(reference: &str) -> Self {
        Self::text(Some(reference)).linked_to(link("/order", &[("reference", reference)]))
    }

    pub(super) fn linked_to(self, path: String) -> Self {
        Self { link: Some(path), ..self }
    }

    pub(super) fn with(mut self, remark: Remark, text: Option<impl Display>) -> Self {
        self.remarks.extend(text.map(|text| (remark, text.to_string())));
        self
    }
}

/// A path with a query, from a struct whose unset fields are left out.
pub(crate) fn link(path: &str, query: &impl Serialize) -> String {
    match serde_urlencoded::to_string(query).unwrap_or_default() {
        query if query.is_empty() => path.to_owned(),
        query => format!("{path}?{query}"),
    }
}

pub(crate) fn payment_path(id: &str) -> String {
    let encoded: String = form_urlencoded::byte_serialize(id.as_bytes()).collect();
    format!("/payments/{}", encoded.replace('+', "%20"))
}

pub(crate) fn payment_link(id: &str, kind: Kind) -> String {
    link(&payment_path(id), &[("kind", Some(kind).filter(|kind| *kind != Kind::Payment))])
}
