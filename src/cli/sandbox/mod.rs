//! `sandbox`: the merchant's own settings and handlers, with a stand-in for CoinPayments.

mod page;
mod stage;
mod stand_in;
mod stories;

use anyhow::Result;
use serde_json::json;

pub(super) use self::{stage::Stage, stand_in::StandIn, stories::Story};
use super::{
    Context,
    context::switch_to,
    output::{self, line},
    samples::{hex_id, secret},
};
use crate::service::{Service, Settings, stop_signal};

pub(super) async fn run(context: &Context) -> Result<()> {
    let (stop, stage) = (stop_signal(), Stage::new()?);
    // Other commands sign with a second IPN secret, so that the merchant's is written nowhere.
    let (second_secret, spare) = (secret()?, secret()?);
    let forced = format!("{}legacy.previous_ipn_secret = '{second_secret}'\n", stage.toml());
    let make_up = |key: &str| if key.ends_with("_id") { hex_id() } else { spare.clone() };
    let (settings, made_up) = Settings::for_sandbox(context.config.as_deref(), &forced, make_up)?;
    let account = format!(
        "legacy.merchant_id = {}\nlegacy.ipn_secret = '{second_secret}'\nlegacy.ipn_path = '/{}'\n\
         legacy.reference_field = '{}'\n",
        json!(settings.account.merchant_id),
        settings.ipn_path,
        settings.account.reference_field
    );
    let (listening, _) = stage.open(Service::builder(settings).open().await?)?;
    let (admin, file) = (listening.admin_address(), stage.publish(&listening, &account)?);

    if context.json {
        let public = format!("http://{}", listening.public_address());
        output::json(
            &json!({"public": public, "admin": format!("http://{admin}"), "config": file, "made_up": made_up}),
        )?;
    } else {
        line(format_args!(
            "This is the sandbox. No money moves, and nothing reaches CoinPayments or your store.\n\
             Your handlers take its payments for real. Ctrl-C ends it and deletes them.\n\n  \
             Console    http://{admin}/\n  Checkouts  http://{admin}/api/v1/checkouts\n"
        ))?;
        if !made_up.is_empty() {
            line("These are not set or cannot be read, so they are made up for this run:\n")?;
            made_up
                .iter()
                .try_for_each(|(key, value)| line(format_args!("  {key} = \"{value}\"")))?;
            line("")?;
        }
        line(format_args!(
            "Make a checkout as your shop would, with admin.token as TOKEN, and open its checkout_url:\n\n  \
             curl http://{admin}/api/v1/checkouts -H \"Authorization: Bearer $TOKEN\" \\\n    \
             -d '{EXAMPLE}'\n\n\
             Other commands see the sandbox after: {}\n",
            switch_to(&file)
        ))?;
    }
    Ok(listening.run_until(stop).await?)
}

const EXAMPLE: &str = r#"{"reference": "order-7", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "ada@example.com"}"#;
