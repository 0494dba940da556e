//! The page that asks a [`Question`].

use actix_web::http::StatusCode;
use maud::{Markup, html};

use super::{
    layout,
    parts::{hidden, prose},
    render,
    visit::{Form, Response, Visit},
};
use crate::service::operations::wording::question::Question;

/// Its answer is posted to the path of the request that shows it.
#[derive(Default)]
pub(super) struct Dialog {
    pub question: Question,
    /// The hidden fields of the answer.
    pub fields: Vec<(String, String)>,
    /// The fields that the person fills in.
    pub choices: Markup,
    /// Something else that an operator could do.
    pub instead: Markup,
    pub back: String,
}

impl Dialog {
    pub(super) fn ask(&self, visit: &Visit) -> Response {
        self.show(visit, false)
    }

    /// The page that asks again, if the question has changed since `answer` was shown.
    pub(super) fn ask_again(&self, visit: &Visit, answer: &Form) -> Option<Response> {
        answer.shown.as_ref().filter(|shown| **shown != self.question.digest())?;
        Some(self.show(visit, true))
    }

    fn show(&self, visit: &Visit, has_changed: bool) -> Response {
        let question = &self.question;
        let main = html! {
            .card.confirm {
                @if has_changed {
                    p.notice.warn role="alert" { strong { "Nothing was done." } " This has changed since you were asked." }
                }
                h1 { (question.title) }
                @if !question.facts.is_empty() { (render::facts(&question.facts)) }
                @for text in &question.explanation { p { (prose(text)) } }
                @for text in &question.warnings { p.notice.warn { bdi { (prose(text)) } } }
                @if let Some(yes) = question.yes.as_ref().filter(|_| visit.may_act()) {
                    form.row method="post" action=(visit.http.path()) {
                        (hidden(visit, &self.fields, &self.back))
                        input type="hidden" name="shown" value=(question.digest());
                        (self.choices)
                        button.primary { (yes) }
                        a.button href=(self.back) { "Back" }
                    }
                    (self.instead)
                } @else {
                    a.button href=(self.back) { "Back" }
                }
            }
        };
        let status = if has_changed { StatusCode::CONFLICT } else { StatusCode::OK };
        Ok(layout::page(&visit.http, status, "Confirm", &main))
    }
}
