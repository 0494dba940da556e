//! The settings file that `init` writes, and what it says about each part.

use serde_json::json;

use super::Args;
use crate::cli::samples::{secret, token};

const SHIPPED: &str = "shipped.jsonl";

pub(super) struct Part {
    pub toml: String,
    /// What the merchant does or sees next.
    pub advice: String,
}

pub(super) fn render(args: &Args, account: &str, handler: &str) -> String {
    let port = args.port;
    let admin_port = port + 1;
    let admin_token = token();
    let shop_token = token();
    // A JSON string is a TOML string too.
    let database = match &args.database {
        Some(file) => format!("database = {}", json!(file)),
        // Left unset, so that a platform's DATABASE_URL is not passed over.
        None => r#"# database = "coinhook.db""#.into(),
    };
    let alert_url = json!(args.alert_url.as_deref().unwrap_or_default());
    format!(
        r#"# The settings of coinhook. This file holds secrets, so keep it out of version control.
# `coinhook check` validates it, and a restart applies it. Paths start at the working folder.

# Where CoinPayments, or your reverse proxy, reaches coinhook.
listen = "127.0.0.1:{port}"
# A SQLite file, which the first start makes; or "postgres://user:password@host/name".
{database}
# Buyers can edit a button's price, so a payment is held unless it has an order or was made with your API
# keys. Set this only if your handler checks each price itself, as a shop plugin does.
# require_order = false

{account}
# Who hears of a held payment or a failing handler: the incoming webhook of Slack, Mattermost,
# Discord, Google Chat or Teams. `coinhook doctor --test-alert` tries it.
[alerts]
url = {alert_url}

# The console and the API that your shop calls. Keep this listener off the internet.
[admin]
listen = "127.0.0.1:{admin_port}"
# It may do everything, such as release payments.
token = "{admin_token}"

# Give your shop this one. It may only use orders, checkouts and the feed of events.
[admin.tokens.shop]
token = "{shop_token}"
role = "shop"

# Runs for each paid order. After a crash it can see an event again, always under the same id.
[handlers.ship]
type = "payment"
status = "completed"
{handler}"#
    )
}

/// `is_known` is false if `ipn_url` is only an example.
pub(super) fn legacy(merchant_id: &str, ipn_url: &str, is_known: bool) -> Part {
    let ipn_secret = token();
    let toml = format!(
        r#"[legacy]
merchant_id = {}
# It must be the same at CoinPayments, under Account Settings, Merchant Settings.
ipn_secret = "{ipn_secret}"
# With API keys, coinhook makes checkouts and finds the payments whose IPNs were lost.
# public_key = "..."
# private_key = "..."
# Where this shop's IPNs go. Checkouts name the first. "default" stands for the account's IPN URL, so
# remove it if that leads to another shop.
{}ipn_urls = [{}, "default"]
"#,
        json!(merchant_id),
        if is_known { "" } else { "# " },
        json!(if is_known { ipn_url } else { "https://pay.example.com/ipn" })
    );
    let advice = format!(
        "For real payments on an account that serves no shop yet, enter these at CoinPayments, under\n\
         Account Settings, Merchant Settings:\n\n  \
         IPN Secret  {ipn_secret}\n  IPN URL     {ipn_url}\n\n\
         If the account already serves a shop, change neither, or that shop loses its payments. Put the\n\
         account's IPN secret into the file instead, and {} under [legacy]:\n\n  \
         ipn_urls = [\"{ipn_url}\"]",
        if is_known { "change `ipn_urls` to this" } else { "this line" }
    );
    Part { toml, advice }
}

/// `config` is the flag that names the file, if one is needed.
pub(super) fn v2(args: &Args, client_secret: &str, webhook_url: &str, config: &str) -> Part {
    let instance = args.instance.as_deref().unwrap_or("a");
    let toml = format!(
        r#"[v2]
client_id = {}
client_secret = {}
# Exactly as registered at CoinPayments, since it signs this very text.
webhook_urls = [{}]
# Your account's instance: a-api, b-api or c-api. The credentials work only there.
api_url = "https://{instance}-api.coinpayments.net"
# true: every invoice of the account is this shop's. Otherwise, one whose webhooks are all lost
# may be held, since it could be another shop's.
only_integration = false
# true: an order ships once CoinPayments has paid you out, which can take an hour to a week.
# false: it ships as soon as the buyer's coins are confirmed.
wait_for_payout = true
"#,
        json!(args.client_id),
        json!(client_secret),
        json!(webhook_url)
    );
    let advice = format!(
        "For real payments, CoinPayments must post its webhooks to {webhook_url}\nThis registers it:\n\n  \
         coinhook v2 register-webhooks{config}"
    );
    Part { toml, advice }
}

pub(super) fn handler(url: Option<&str>) -> Part {
    let secret = secret();
    match url {
        Some(url) => Part {
            toml: format!(
                "url = {}\n# Your shop verifies each request with this, as Standard Webhooks describes.\n\
                 secret = \"{secret}\"\n",
                json!(url)
            ),
            advice:
                "Your shop then gets the paid order. It verifies it with the `secret` in the file."
                    .into(),
        },
        None => Part {
            toml: format!(
                r#"# For a start, it adds the event's JSON to a file, one at a time.
command = ["sh", "-c", "cat >> {SHIPPED}"]
concurrency = 1
# To have events posted to your shop, replace those two lines with these:
# url = "http://127.0.0.1:3000/paid"
# secret = "{secret}"
"#
            ),
            advice: format!("The paid order is then in {SHIPPED}."),
        },
    }
}
