//! `doctor`: one line for each thing that can be wrong, with its fix.

mod inside;
mod way_in;

use std::fmt::Display;

use anyhow::{Result, ensure};
use reqwest::Url;
use serde::Serialize;

use super::{
    Context,
    output::{self, harmless},
};
use crate::{settings::values::http_url, values::words};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The URL that CoinPayments posts to, to test the way through your proxy
    #[arg(long, value_name = "PUBLIC_URL", value_parser = http_url)]
    url: Option<Url>,
}

words! {
    enum Grade {
        Ok = "ok",
        Warn = "warn",
        Fail = "fail",
    }
}

#[derive(Serialize)]
struct Finding {
    grade: Grade,
    check: String,
    detail: String,
}

impl Grade {
    fn of(self, check: impl Display, detail: impl Display) -> Finding {
        Finding { grade: self, check: check.to_string(), detail: detail.to_string() }
    }
}

pub(super) async fn run(context: &Context, Args { url }: Args) -> Result<()> {
    let settings = context.settings()?;
    settings.check_for_service()?;
    let checks = tokio::join!(
        inside::store(&settings),
        inside::api_keys(&settings),
        inside::handlers(&settings),
        way_in::probe(&settings, url)
    );
    let findings: Vec<_> = [inside::settings(&settings), checks.0, checks.1, checks.2, checks.3?]
        .into_iter()
        .flatten()
        .collect();
    for finding in &findings {
        if context.json {
            output::json(finding)?;
        } else {
            output::line(format_args!(
                "{:<4}  {:<14}  {}",
                finding.grade,
                finding.check,
                harmless(&finding.detail)
            ))?;
        }
    }
    let failed = findings.iter().filter(|finding| finding.grade == Grade::Fail).count();
    ensure!(failed == 0, "checks that failed: {failed}");
    Ok(())
}
