//! An operator's decisions about one payment, order or warning.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use serde::{Deserialize, de::DeserializeOwned};

use super::{
    notice::{Decided, Notice},
    pages::{self, attention::Dismissal, order::OfOrder},
    question::{Answer, Question},
    visit::{Visit, redirect, take_field},
};
use crate::service::{
    http::admin::{
        Admin,
        auth::{Access, check_form},
        problem::Problem,
        read_form,
    },
    operations::{Release, Released},
};

#[derive(Debug, Deserialize)]
struct Failure {
    reference: String,
    note: String,
}

pub(super) async fn release(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    id: Path<String>,
    form: Bytes,
) -> HttpResponse {
    let releasing = async |release: Release, answer: Answer| {
        let question = pages::release::question(&admin, &visit, &id, release.kind).await?;
        if answer.is_outdated_by(&question) {
            return Ok(Outcome::AskAgain(question.into()));
        }
        let (_, released) = admin.instance.actions.release(&id, &release, access.actor).await?;
        Ok(Outcome::Done(match released {
            Released::Now => Decided::Released,
            Released::Before => Decided::CompletedBefore,
            Released::Never => Decided::Payout,
        }))
    };
    decide(&visit, &form, releasing).await
}

pub(super) async fn close(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    id: Path<String>,
    form: Bytes,
) -> HttpResponse {
    let closing = async |close, _| {
        admin.instance.actions.close(&id, &close, access.actor).await?;
        Ok(Outcome::Done(Decided::Closed))
    };
    decide(&visit, &form, closing).await
}

pub(super) async fn cancel(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    form: Bytes,
) -> HttpResponse {
    let cancelling = async |OfOrder { reference }, answer: Answer| {
        let question = pages::order::question(&admin, &reference).await?;
        if answer.is_outdated_by(&question) {
            return Ok(Outcome::AskAgain(question.into()));
        }
        admin.instance.orders.cancel(&reference, access.actor).await?;
        Ok(Outcome::Done(Decided::Cancelled))
    };
    decide(&visit, &form, cancelling).await
}

pub(super) async fn fail(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    form: Bytes,
) -> HttpResponse {
    let failing = async |Failure { reference, note }, _| {
        admin.instance.balances.fail(&reference, &note, access.actor).await?;
        Ok(Outcome::Done(Decided::Failed))
    };
    decide(&visit, &form, failing).await
}

pub(super) async fn dismiss(admin: Data<Admin>, visit: Visit, form: Bytes) -> HttpResponse {
    let dismissing = async |Dismissal { warning, mark }, _| {
        admin.instance.troubles.dismiss(warning, mark).await?;
        Ok(Outcome::Done(Decided::Dismissed))
    };
    decide(&visit, &form, dismissing).await
}

/// What came of a form.
enum Outcome {
    Done(Decided),
    AskAgain(Box<Question>),
}

async fn decide<T: DeserializeOwned>(
    visit: &Visit,
    form: &[u8],
    act: impl AsyncFnOnce(T, Answer) -> Result<Outcome, Problem>,
) -> HttpResponse {
    let (back, request) = take_field(form, "back");
    let (answer, request) = Answer::take(request.as_bytes());
    let acting = async {
        check_form(&visit.http, form)?;
        act(read_form(request.as_bytes())?, answer).await
    };
    match acting.await {
        Ok(Outcome::Done(decided)) => redirect(back.as_deref(), Some(Notice::One(decided))),
        Ok(Outcome::AskAgain(question)) => question.ask_again(visit),
        Err(problem) => visit.trouble(&problem, back.as_deref()),
    }
}
