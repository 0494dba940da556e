//! What a handler asks for, and how closely a message fits it.

use std::fmt;

use derive_more::Display;
use serde::{Deserialize, Serialize};

use crate::payment::{Action, Event, Kind, Payment, State};

/// The facts about a message that selectors look at.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Subject {
    pub(crate) kind: Kind,
    pub(crate) r#type: Option<String>,
    pub(crate) action: Action,
    pub(crate) status: Option<String>,
}

/// How specifically a selector takes a message. Greater is closer, and the status counts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Closeness {
    status: u8,
    r#type: u8,
}

/// A message that a [`Dispatcher`](super::Dispatcher) can route.
pub trait Routable {
    /// What the message is about.
    fn subject(&self) -> Subject;
}

impl Subject {
    pub(crate) fn of(payment: &Payment, action: Action) -> Self {
        Self {
            kind: payment.kind,
            r#type: payment.r#type.clone(),
            action,
            status: payment.status.clone(),
        }
    }

    /// The subject of a notification that no check has seen, and so cannot be held.
    pub(crate) fn reported(
        kind: Kind,
        r#type: impl ToString,
        state: State,
        status: Option<impl ToString>,
    ) -> Self {
        let action = match state {
            _ if kind == Kind::Other => Action::Received,
            State::Pending | State::Held => Action::Pending,
            State::Failed => Action::Failed,
            State::Completed => Action::Completed,
            State::Reversed => Action::Reversed,
        };
        let status = status.map(|status| status.to_string());
        Self { kind, r#type: Some(r#type.to_string()), action, status }
    }
}

impl Routable for Event {
    fn subject(&self) -> Subject {
        Subject::of(&self.data, self.action)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known =
            |text: &Option<String>| text.as_deref().unwrap_or("unknown").escape_debug().to_string();
        let r#type = known(&self.r#type);
        let status = known(&self.status);
        write!(f, "{}.{} (type {type}, status {status})", self.kind, self.action)
    }
}

/// The messages that a handler wants: a type, and optionally a status.
///
/// ```
/// use coinhook::{Kind, State, dispatch::Selector};
///
/// let paid = Selector::kind(Kind::Payment).state(State::Completed);
/// let paid_out = Selector::of_type("api").status(100);
/// assert_eq!(paid.to_string(), "payment, completed");
/// assert_eq!(paid_out.to_string(), "api, 100");
/// ```
#[derive(Debug, Display, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[display("{}, {status}", self.r#type)]
pub struct Selector {
    pub(crate) r#type: TypeMatch,
    pub(crate) status: StatusMatch,
}

#[derive(Debug, Display, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TypeMatch {
    #[display("any type")]
    Any,
    Kind(Kind),
    Exact(String),
}

#[derive(Debug, Display, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StatusMatch {
    #[display("any status")]
    Any,
    State(State),
    Exact(String),
}

impl Selector {
    /// Every type, withdrawals included.
    pub fn any() -> Self {
        Self { r#type: TypeMatch::Any, status: StatusMatch::Any }
    }

    /// Every type of one kind.
    pub fn kind(kind: Kind) -> Self {
        Self { r#type: TypeMatch::Kind(kind), ..Self::any() }
    }

    /// One type, such as `button` or `invoice`. The name of a kind selects that kind, and `any`
    /// selects every type.
    pub fn of_type(name: impl fmt::Display) -> Self {
        let name = name.to_string().to_ascii_lowercase();
        match name.parse() {
            Ok(kind) => Self::kind(kind),
            Err(_) if name == "any" => Self::any(),
            Err(_) => Self { r#type: TypeMatch::Exact(name), ..Self::any() },
        }
    }

    /// Only messages that report this state. `Failed` also takes reversals.
    #[must_use]
    pub fn state(self, state: State) -> Self {
        Self { status: StatusMatch::State(state), ..self }
    }

    /// Only one status: a code such as `100`, or a new-platform word such as `paid`. It never
    /// takes a held payment. The name of a state selects that state.
    #[must_use]
    pub fn status(self, status: impl fmt::Display) -> Self {
        let status = status.to_string().to_ascii_lowercase();
        match status.parse() {
            Ok(state) => self.state(state),
            Err(_) => Self { status: StatusMatch::Exact(status), ..self },
        }
    }

    /// How specifically this selector takes `subject`, if it does.
    pub(crate) fn closeness(&self, subject: &Subject) -> Option<Closeness> {
        let is = |known: &Option<String>, wanted: &str| {
            known.as_ref().is_some_and(|known| known.eq_ignore_ascii_case(wanted))
        };
        let status = match (&self.status, subject.action) {
            (StatusMatch::Any, _) => 0,
            (StatusMatch::State(State::Pending), Action::Pending)
            | (StatusMatch::State(State::Failed), Action::Failed | Action::Reversed)
            | (StatusMatch::State(State::Held), Action::Held)
            | (StatusMatch::State(State::Completed), Action::Completed) => 1,
            (StatusMatch::State(State::Reversed), Action::Reversed) => 2,
            // A handler for code 100 ships, so it must not get a held payment or an unknown type.
            (StatusMatch::Exact(_), Action::Held | Action::Received) => return None,
            (StatusMatch::Exact(status), _) if is(&subject.status, status) => 3,
            _ => return None,
        };
        let r#type = match &self.r#type {
            TypeMatch::Any => 0,
            TypeMatch::Kind(kind) if *kind == subject.kind => 1,
            TypeMatch::Exact(name) if is(&subject.r#type, name) => 2,
            _ => return None,
        };
        Some(Closeness { status, r#type })
    }
}
