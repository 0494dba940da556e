//! The settings file that `init` writes.

use serde_json::json;

use super::{Credentials, Plan};

pub(super) const SHIPPED: &str = "shipped.jsonl";

pub(super) fn render(plan: &Plan) -> String {
    let Plan { port, admin_port, token, shop_token, .. } = plan;
    // A JSON string is a TOML string too.
    let database = match &plan.database {
        Some(file) => format!("database = {}", json!(file)),
        // Left unset, so that a platform's DATABASE_URL is not passed over.
        None => r#"# database = "coinhook.db""#.into(),
    };
    let account = account(&plan.account);
    let handler = handler(plan);
    let alert_url = json!(plan.alert_url.as_deref().unwrap_or_default());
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
token = "{token}"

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

fn account(account: &Credentials) -> String {
    match account {
        Credentials::Legacy { merchant_id, ipn_secret, ipn_url } => format!(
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
            if ipn_url.is_some() { "" } else { "# " },
            json!(ipn_url.as_deref().unwrap_or("https://pay.example.com/ipn"))
        ),
        Credentials::V2 { client_id, client_secret, webhook_url, instance } => format!(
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
            json!(client_id),
            json!(client_secret),
            json!(webhook_url)
        ),
    }
}

fn handler(Plan { handler_url, handler_secret, .. }: &Plan) -> String {
    match handler_url {
        Some(url) => format!(
            "url = {}\n# Your shop verifies each request with this, as Standard Webhooks describes.\n\
             secret = \"{handler_secret}\"\n",
            json!(url)
        ),
        None => format!(
            r#"# For a start, it adds the event's JSON to a file, one at a time.
command = ["sh", "-c", "cat >> {SHIPPED}"]
concurrency = 1
# To have events posted to your shop, replace those two lines with these:
# url = "http://127.0.0.1:3000/paid"
# secret = "{handler_secret}"
"#
        ),
    }
}
