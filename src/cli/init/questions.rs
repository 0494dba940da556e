//! What `init` asks on a terminal.

use anyhow::Result;
use dialoguer::{Input, Password};

use super::{Args, id, instance};
use crate::cli::output::note;
use crate::service::settings::values::http_url;

/// Good for samples and the sandbox, and plainly not a real one.
const NO_ACCOUNT: &str = "no-account-yet";

/// Fills in what the flags left out.
pub(super) fn complete(args: &mut Args) -> Result<()> {
    let url = |text: &str| http_url(text).map(|_| text.to_owned());
    note("Each question can be left empty, and the file can be edited later.\n");
    args.merchant_id = ask("Your merchant ID, from Account Settings at CoinPayments", id)?;
    if args.merchant_id.is_none() {
        args.client_id = ask("Or, on the new platform, your integration's client ID", id)?;
    }
    if args.client_id.is_none() {
        args.merchant_id.get_or_insert_with(|| NO_ACCOUNT.into());
    }
    if args.public_url.is_none() {
        args.public_url = ask("The URL at which CoinPayments will reach this service", url)?;
    }
    while args.public_url.is_none() && args.client_id.is_some() {
        args.public_url = ask("The new platform signs that URL, so it is needed", url)?;
    }
    if args.handler_url.is_none() {
        args.handler_url =
            ask("Your shop's URL for paid orders; without one they go to a file", url)?;
    }
    if args.client_id.is_some() {
        let question = "Your account's instance at CoinPayments: a, b or c; without one, a";
        args.instance = ask(question, instance)?;
    }
    if args.alert_url.is_none() {
        let question = "A chat's incoming webhook, to hear of what needs a person";
        args.alert_url = ask(question, url)?;
    }
    Ok(())
}

pub(super) fn client_secret() -> Result<String> {
    let question =
        Password::new().with_prompt("The integration's client secret, which is not shown");
    Ok(question.allow_empty_password(true).interact()?)
}

/// Asks until the answer is right or empty.
fn ask(
    question: &str,
    read: impl Fn(&str) -> Result<String, &'static str>,
) -> Result<Option<String>> {
    let read = |answer: &str| {
        Some(answer.trim()).filter(|answer| !answer.is_empty()).map(&read).transpose()
    };
    let question = Input::new().with_prompt(question).allow_empty(true);
    let answer = question.validate_with(|answer: &String| read(answer).map(drop)).interact()?;
    read(&answer).map_err(anyhow::Error::msg)
}
