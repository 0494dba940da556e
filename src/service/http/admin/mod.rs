//! The admin listener: metrics, the REST API and the console. The last two are thin layers over
//! [`operations`](crate::service::operations), as the commands are.

mod auth;
mod console;
mod guard;
mod metrics;
mod problem;
mod rest;

use std::{collections::BTreeMap, sync::Arc};

use actix_web::{
    middleware::{DefaultHeaders, from_fn},
    web::{self, Data},
};
use serde::{Deserialize, de::DeserializeOwned};

use crate::service::{error::Error, operations::Instance};
use crate::{payment::Kind, values::Json};

/// Admin requests are a few fields each.
const MAX_BODY: usize = 64 * 1024;

pub(crate) struct Admin {
    instance: Arc<Instance>,
    guesses: auth::Guesses,
}

impl Admin {
    pub(crate) fn new(instance: Arc<Instance>) -> Data<Self> {
        Data::new(Self { instance, guesses: auth::Guesses::default() })
    }

    pub(crate) fn mount(this: &Data<Self>, config: &mut web::ServiceConfig) {
        let headers = DefaultHeaders::new()
            .add((
                "content-security-policy",
                "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
            ))
            .add(("x-content-type-options", "nosniff"))
            .add(("referrer-policy", "same-origin"))
            .add(("cache-control", "no-store"));
        config.service(
            web::scope("")
                .app_data(this.clone())
                .app_data(web::PayloadConfig::new(MAX_BODY))
                .wrap(from_fn(guard::guard))
                .wrap(headers)
                .route("/metrics", web::get().to(metrics::scrape))
                .configure(rest::mount)
                .configure(console::mount),
        );
    }
}

#[derive(Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct OfKind {
    /// Needed only if payments of two kinds have this id.
    kind: Option<Kind>,
}

/// Reads a query or a form. An empty value counts as unset, as HTML forms send it.
fn read_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Error> {
    let mut fields = BTreeMap::new();
    for (name, value) in form_urlencoded::parse(form).filter(|(_, value)| !value.is_empty()) {
        if fields.insert(name.clone(), value).is_some() {
            return Err(Error::Invalid(format!("{name:?} is given twice")));
        }
    }
    // The reader of JSON names the field whose value is wrong.
    Json::of(&fields).read().map_err(|error| Error::Invalid(error.to_string()))
}
