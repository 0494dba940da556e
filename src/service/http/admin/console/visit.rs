//! What the console's routes take: a request of someone who is signed in, and a posted form.

use std::{
    future::{Ready, ready},
    pin::Pin,
};

use actix_web::{
    FromRequest, HttpMessage, HttpRequest, HttpResponse, dev::Payload, http::StatusCode, web::Bytes,
};
use derive_more::Deref;
use maud::Markup;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    layout,
    redirect::{Back, here, local, redirect},
};
use crate::service::{
    error::Error,
    http::admin::{
        auth::{Access, CSRF_FIELD, check_form},
        problem::Problem,
        read_form,
    },
    operations::Outcome,
    settings::tokens::Role,
};

/// The guard turns a problem into a page.
pub(super) type Response = Result<HttpResponse, Problem>;

#[derive(Deref)]
pub(super) struct Visit {
    pub http: HttpRequest,
    #[deref]
    access: Access,
}

impl FromRequest for Visit {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let access = Access::from_request(http, payload).into_inner();
        ready(access.map(|access| Self { http: http.clone(), access }))
    }
}

impl Visit {
    pub(super) fn query<T: DeserializeOwned>(&self) -> Result<T, Error> {
        read_form(self.http.query_string().as_bytes())
    }

    pub(super) fn here(&self) -> &str {
        here(&self.http)
    }

    /// Whether to show buttons that change something. The guard refuses them in any case.
    pub(super) fn may_act(&self) -> bool {
        self.role == Role::Operator
    }

    pub(super) fn show(&self, title: &str, main: &Markup) -> Response {
        Ok(layout::page(&self.http, StatusCode::OK, title, main))
    }
}

/// An order or a withdrawal. Its reference is sent in a query or a form, since a path cannot hold
/// one such as `..`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Named {
    pub reference: String,
}

/// A form that has passed the check against posts from other sites.
#[derive(Clone, Default)]
pub(super) struct Form {
    /// The action's own fields.
    pub fields: Vec<(String, String)>,
    /// The page to return to.
    pub back: String,
    /// The digest of the question that the form answers. A button that asks nothing first has none.
    pub shown: Option<String>,
}

impl FromRequest for Form {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = actix_web::Result<Self>>>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let body = Bytes::from_request(http, payload);
        let http = http.clone();
        Box::pin(async move {
            let body = body.await?;
            let fields = form_urlencoded::parse(&body).into_owned().collect();
            let mut form = Self { fields, ..Self::default() };
            form.back = local(form.take("back").as_deref()).to_owned();
            form.shown = form.take("shown");
            http.extensions_mut().insert(Back(form.back.clone()));
            check_form(&http, &form.take(CSRF_FIELD).unwrap_or_default())?;
            Ok(form)
        })
    }
}

impl Form {
    /// Removes a field, and returns its last value.
    pub(super) fn take(&mut self, field: &str) -> Option<String> {
        self.fields.extract_if(.., |(name, _)| name == field).last().map(|(_, value)| value)
    }

    pub(super) fn has(&self, field: &str) -> bool {
        self.fields.iter().any(|(name, _)| name == field)
    }

    pub(super) fn read<T: DeserializeOwned>(&self) -> Result<T, Error> {
        read_form(serde_urlencoded::to_string(&self.fields).unwrap_or_default().as_bytes())
    }

    /// Returns to the form's page, which says what was done.
    pub(super) fn done(&self, outcome: Outcome) -> Response {
        Ok(redirect(&self.back, Some(outcome.as_str())))
    }
}
