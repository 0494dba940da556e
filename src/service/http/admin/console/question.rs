//! The question before an action that cannot be taken back. An answer counts only for what the
//! question has shown: the action puts it anew, and asks again if it has changed.

use actix_web::{HttpResponse, http::StatusCode};
use maud::{Markup, html};
use sha2::{Digest, Sha256};

use super::{
    parts::hidden,
    visit::{Visit, take_field},
};

const SHOWN_FIELD: &str = "shown";

pub(super) struct Question {
    /// The heading, and all that the person decides on.
    pub statement: Markup,
    /// Tells apart things that the statement only counts.
    pub fingerprint: u64,
    /// `None` if there is nothing to agree to.
    pub yes: Option<Yes>,
    pub back: String,
    /// Something else that an operator could do.
    pub instead: Markup,
}

/// The form that agrees.
pub(super) struct Yes {
    pub label: String,
    pub path: String,
    pub request: Vec<(String, String)>,
    pub choices: Markup,
}

/// What a posted form says of the question that it answers.
pub(super) struct Answer(Option<String>);

impl Answer {
    /// Also gives the rest of the form.
    pub(super) fn take(form: &[u8]) -> (Self, String) {
        let (shown, rest) = take_field(form, SHOWN_FIELD);
        (Self(shown), rest)
    }

    /// A button that asks nothing first has no answer.
    pub(super) fn is_given(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn is_outdated_by(&self, question: &Question) -> bool {
        self.0.as_ref().is_some_and(|shown| *shown != question.digest())
    }
}

impl Question {
    fn digest(&self) -> String {
        hex::encode(
            &Sha256::new()
                .chain_update(&self.statement.0)
                .chain_update(self.fingerprint.to_be_bytes())
                .finalize()[..16],
        )
    }

    pub(super) fn ask(&self, visit: &Visit) -> HttpResponse {
        visit.page(StatusCode::OK, "Confirm", &self.draw(visit, false))
    }

    pub(super) fn ask_again(&self, visit: &Visit) -> HttpResponse {
        visit.page(StatusCode::CONFLICT, "Confirm", &self.draw(visit, true))
    }

    fn draw(&self, visit: &Visit, has_changed: bool) -> Markup {
        html! {
            .card.confirm {
                @if has_changed {
                    p.notice.warn role="alert" { strong { "Nothing was done." } " This has changed since you were asked." }
                }
                (self.statement)
                @if let Some(yes) = self.yes.as_ref().filter(|_| visit.may_act()) {
                    form.row method="post" action=(yes.path) {
                        (hidden(visit, &yes.request, &self.back))
                        input type="hidden" name=(SHOWN_FIELD) value=(self.digest());
                        (yes.choices)
                        button.primary { (yes.label) }
                        a.button href=(self.back) { "Back" }
                    }
                    (self.instead)
                } @else {
                    a.button href=(self.back) { "Back" }
                }
            }
        }
    }
}
