//! The buttons. An action on many things is posted as a dry run first, and shows its count.

use std::fmt;

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use maud::html;

use super::{
    parts::{counted, hidden},
    visit::{Visit, local, redirect, take_field},
};
use crate::{
    http::admin::{
        Admin,
        auth::{CSRF_FIELD, check_form},
        problem::Problem,
        read_form,
    },
    operations::Count,
    values::words,
};

words! {
    pub(super) enum Deed {
        Release = "release",
        Retry = "retry",
        Replay = "replay",
        Recheck = "recheck",
        Reread = "reread",
    }
}

/// What an action did. It travels in a URL, so it holds no text that a link could put on a page.
#[derive(Debug, Clone, Copy)]
pub(super) struct Notice(Deed, u64);

impl Notice {
    pub(super) const FIELD: &str = "done";

    pub(super) fn parse(text: &str) -> Option<Self> {
        let (deed, count) = text.split_once('-')?;
        Some(Self(deed.parse().ok()?, count.parse().ok()?))
    }

    pub(super) fn text(self) -> String {
        match self {
            Self(Deed::Release, 0) => "This payment had completed already.".into(),
            Self(Deed::Release, _) => "Released. The payment is completed.".into(),
            Self(Deed::Retry | Deed::Replay, _) => format!("Queued {}.", self.things()),
            Self(Deed::Recheck | Deed::Reread, _) => format!("Took in {}.", self.things()),
        }
    }

    fn things(self) -> String {
        match self.0 {
            Deed::Release => counted(self.1, "payment", "payments"),
            Deed::Retry | Deed::Replay => counted(self.1, "delivery", "deliveries"),
            Deed::Recheck | Deed::Reread => counted(self.1, "notification", "notifications"),
        }
    }

    /// The verb of its button, what it will do, and why there may be nothing to do.
    fn wording(self) -> [&'static str; 3] {
        const TAKEN_IN: &str = "They pass the same rules and checks as new ones, and their events go to your handlers.";
        match self.0 {
            Deed::Release | Deed::Retry => [
                "Retry",
                "Each is tried now, and a dead one gets all its retries again.",
                "No dead or waiting delivery matches.",
            ],
            Deed::Replay => [
                "Send",
                "The events go out again under their original ids, so a handler that acts once for each id skips those it knows.",
                "No handler takes these events, or they are on their way already.",
            ],
            Deed::Recheck => [
                "Take in",
                TAKEN_IN,
                "None passes with today's settings. Correct the settings, restart, and try again.",
            ],
            Deed::Reread => {
                ["Take in", TAKEN_IN, "This release can read none of them. They stay stored."]
            }
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0, self.1)
    }
}

pub(super) async fn release(
    admin: Data<Admin>,
    visit: Visit,
    id: Path<String>,
    form: Bytes,
) -> HttpResponse {
    let (back, request) = take_field(&form, "back");
    let releasing = async {
        check_form(&visit.http, &form)?;
        Ok::<_, Problem>(admin.instance.release(&id, &read_form(request.as_bytes())?).await?.1)
    };
    match releasing.await {
        Ok(released) => redirect(back.as_deref(), Some(Notice(Deed::Release, released.into()))),
        Err(problem) => visit.trouble(&problem),
    }
}

pub(super) async fn bulk(
    admin: Data<Admin>,
    visit: Visit,
    deed: Path<Deed>,
    form: Bytes,
) -> HttpResponse {
    let ((back, request), instance) = (take_field(&form, "back"), &admin.instance);
    let acting = async {
        check_form(&visit.http, &form)?;
        let request = request.as_bytes();
        Ok::<_, Problem>(match *deed {
            Deed::Replay => instance.replay(&read_form(request)?).await?,
            Deed::Recheck => instance.recheck(&read_form(request)?).await?,
            Deed::Reread => instance.reread(&read_form(request)?).await?,
            Deed::Retry | Deed::Release => instance.retry(&read_form(request)?).await?,
        })
    };
    match acting.await {
        Ok(Count { count, dry_run: false }) => {
            redirect(back.as_deref(), Some(Notice(*deed, count)))
        }
        Ok(Count { count, .. }) => {
            confirm(&visit, Notice(*deed, count), &request, local(back.as_deref())).await
        }
        Err(problem) => visit.trouble(&problem),
    }
}

async fn confirm(visit: &Visit, planned: Notice, request: &str, back: &str) -> HttpResponse {
    let [verb, consequence, why_none] = planned.wording();
    let for_real: Vec<_> = form_urlencoded::parse(request.as_bytes())
        .filter(|(name, _)| name != "dry_run" && name != CSRF_FIELD)
        .collect();
    let label = format!("{verb} {}", planned.things());
    let main = html! {
        .card.confirm {
            @if planned.1 == 0 {
                h1 { "Nothing to do" }
                p { (why_none) }
                a.button href=(back) { "Back" }
            } @else {
                h1 { (label) "?" }
                p { (consequence) }
                form.row method="post" action={ "/" (planned.0) } {
                    (hidden(visit, &for_real, back))
                    button.primary { (label) }
                    a.button href=(back) { "Cancel" }
                }
            }
        }
    };
    visit.show(async { Ok(("Confirm".into(), main)) }).await
}
