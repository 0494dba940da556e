//! The page that asks a [`Question`].

use actix_web::http::StatusCode;
use maud::{Markup, html};

use super::{
    layout,
    parts::hidden,
    render::{self, prose},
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
    /// Why an earlier answer was not acted on.
    pub obstacle: Option<String>,
}

impl Dialog {
    /// The page that asks again, if the question has changed since `answer` was shown.
    pub(super) fn ask_again(mut self, visit: &Visit, answer: &Form) -> Option<Response> {
        answer.shown.as_ref().filter(|shown| **shown != self.question.digest())?;
        self.obstacle = Some("This has changed since you saw it.".into());
        Some(self.ask(visit))
    }

    pub(super) fn ask(&self, visit: &Visit) -> Response {
        let question = &self.question;
        let main = html! {
            .card.confirm {
                @if let Some(obstacle) = &self.obstacle {
                    p.notice.warn role="alert" { strong { "Nothing was done. " } bdi { (obstacle) } }
                }
                h1 { (question.title) }
                @if !question.facts.is_empty() { (render::facts(&question.facts)) }
                @for text in &question.explanation { p { (prose(text)) } }
                @for text in &question.warnings { p.notice.warn.sentence { bdi { (prose(text)) } } }
                @if !question.items.is_empty() { ul.items { @for item in &question.items { li { bdi { (item) } } } } }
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
        let status = if self.obstacle.is_some() { StatusCode::CONFLICT } else { StatusCode::OK };
        Ok(layout::page(&visit.http, status, "Confirm", &main))
    }
}
