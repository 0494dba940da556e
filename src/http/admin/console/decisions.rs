//! An operator's decisions about one payment, order or warning.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    notice::{Decided, Notice},
    visit::{Visit, redirect, take_field},
};
use crate::{
    http::admin::{
        Admin,
        auth::{Access, check_form},
        problem::Problem,
        read_form,
    },
    operations::Released,
};

/// It travels in a query or a form, since a path cannot hold every reference.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct OfOrder {
    pub reference: String,
}

#[derive(Debug, Deserialize)]
struct Failure {
    reference: String,
    note: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Dismissal {
    /// The name of a trouble.
    pub warning: String,
    pub mark: i64,
}

pub(super) async fn release(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    id: Path<String>,
    form: Bytes,
) -> HttpResponse {
    let releasing = async |release| {
        let (_, released) = admin.instance.actions.release(&id, &release, access.actor).await?;
        Ok(match released {
            Released::Now => Decided::Released,
            Released::Before => Decided::CompletedBefore,
            Released::Never => Decided::Payout,
        })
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
    let closing = async |close| {
        admin.instance.actions.close(&id, &close, access.actor).await.map(|_| Decided::Closed)
    };
    decide(&visit, &form, closing).await
}

pub(super) async fn cancel(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    form: Bytes,
) -> HttpResponse {
    let cancelling = async |OfOrder { reference }| {
        admin.instance.orders.cancel(&reference, access.actor).await.map(|_| Decided::Cancelled)
    };
    decide(&visit, &form, cancelling).await
}

pub(super) async fn fail(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    form: Bytes,
) -> HttpResponse {
    let failing = async |Failure { reference, note }| {
        admin.instance.balances.fail(&reference, &note, access.actor).await.map(|_| Decided::Failed)
    };
    decide(&visit, &form, failing).await
}

pub(super) async fn dismiss(admin: Data<Admin>, visit: Visit, form: Bytes) -> HttpResponse {
    let dismissing = async |Dismissal { warning, mark }| {
        admin.instance.troubles.dismiss(&warning, mark).await.map(|()| Decided::Dismissed)
    };
    decide(&visit, &form, dismissing).await
}

async fn decide<T: DeserializeOwned>(
    visit: &Visit,
    form: &[u8],
    act: impl AsyncFnOnce(T) -> crate::error::Result<Decided>,
) -> HttpResponse {
    let (back, request) = take_field(form, "back");
    let acting = async {
        check_form(&visit.http, form)?;
        Ok::<_, Problem>(act(read_form(request.as_bytes())?).await?)
    };
    match acting.await {
        Ok(decided) => redirect(back.as_deref(), Some(Notice::One(decided))),
        Err(problem) => visit.trouble(&problem),
    }
}
